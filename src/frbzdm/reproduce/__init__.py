"""Every number and figure of James et al. 2022, recomputed: the insides of ``frbzdm reproduce``."""
