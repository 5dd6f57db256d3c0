"""Whether the model fits the data, and whether its intervals cover the truth."""
