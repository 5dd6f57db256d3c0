"""How finely each integral is done."""

from dataclasses import dataclass, replace

from frbzdm.errors import one_of


@dataclass(frozen=True)
class Resolution:
    """Numbers of nodes, by default. The `intensity` module that uses each says where they lie."""

    z: int = 40  # redshifts of an unlocalised burst
    shared_z: int = 72  # redshifts that many bursts share
    table_dm: int = 72  # DMs in a table that serves many bursts
    given_z: tuple[int, int] = (28, 56)  # redshifts and DMs in a table of p(DM|z)
    rate_z: int = 40  # redshifts of a survey's rate
    rate_dm: int = 16  # DMs at which the search's response is computed for the rate
    rate_delta: int = 28  # cosmic DMs at each of those redshifts
    rate_host: int = 44  # host DMs at each of those
    convolution: int = 32  # ways to split one DM into cosmic and host parts
    host: int = 36  # host DMs at which the density is computed for one DM
    energy_step: float = 0.1  # spacing of the lattice in ln E and ln F_th
    energy_stride: int = 2  # steps between the thresholds, away from the cut-off
    headroom_stride: int = 3  # likewise for their sums; a factor in common would alias E_min
    many_bursts: bool = False  # whether those sums need the care that a knee always gets
    cells: int = 128  # cells in ln F_th
    epochs: int = 7  # redshifts at which evolving widths are computed
    galaxy: int = 24  # true Galactic DMs of one burst
    galaxy_search: int = 3  # of those, the ones at which the response is computed

    def for_sample(self, n_bursts: int) -> "Resolution":
        """With enough redshifts that the error, shared by all bursts, stays below their noise."""
        least = {"z": 112, "rate_z": 112, "shared_z": 160} if n_bursts > 3000 else {}
        more: dict = {key: max(getattr(self, key), n) for key, n in least.items()}
        return replace(self, many_bursts=n_bursts > 300, **more)


RESOLUTIONS = {
    "default": Resolution(),
    "fine": Resolution(
        z=112,
        shared_z=160,
        table_dm=192,
        given_z=(78, 149),
        rate_z=112,
        rate_dm=40,
        rate_delta=48,
        rate_host=110,
        convolution=72,
        host=112,
        energy_step=0.04,
        headroom_stride=1,
        cells=384,
        epochs=11,
        galaxy=64,
        galaxy_search=5,
    ),
}


def resolution(name: str | Resolution) -> Resolution:
    """One of ``RESOLUTIONS``."""
    if isinstance(name, Resolution):
        return name
    return RESOLUTIONS[one_of("resolution", name, RESOLUTIONS)]
