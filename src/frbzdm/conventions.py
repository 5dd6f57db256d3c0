"""The two conventions: the paper's equations as written, and as its numbers were computed."""

from dataclasses import dataclass

from frbzdm.surveys.survey import Survey


@dataclass(frozen=True)
class Convention:
    """The options in which the conventions differ.

    Attributes:
        width_power: The threshold grows as this power of the effective width.
        threshold_weight: In the numerator of p_s alone, each beam level and width is also weighted
            by this power of 1/F_th. Unless it is 0, p_s is not normalised.
        smear_galactic_dm: Whether the Galactic DM counts in the smearing.
        scale_frequency: Whether k includes (ν/1300 MHz)^alpha.
        z_min: The default lowest redshift.
        constants: Instrument constants to swap, as (survey, attribute, standard value, value).
    """

    width_power: float = 0.5
    threshold_weight: float = 0.0
    smear_galactic_dm: bool = True
    scale_frequency: bool = True
    z_min: float = 5e-4
    constants: tuple[tuple[str, str, float, float], ...] = ()

    def adapt(self, survey: Survey) -> Survey:
        """The survey with this convention's constants, where the user has not set others."""
        changes = {
            attribute: value
            for name, attribute, standard, value in self.constants
            if name == survey.name and getattr(survey.instrument, attribute) == standard
        }
        return (
            survey.replace(instrument=survey.instrument.replace(**changes)) if changes else survey
        )


CONVENTIONS = {
    "standard": Convention(),
    "as-published": Convention(
        width_power=1.0,
        threshold_weight=1.0,
        smear_galactic_dm=False,
        scale_frequency=False,
        z_min=0.005,
        constants=(
            ("askap_fe", "threshold", 21.9, 22.0),
            ("askap_fe", "frequency", 1296.0, 1196.0),
            ("askap_fe", "time_resolution", 1.2565, 1.265),
            ("askap_ics", "frequency", 1315.0, 1278.9),
            ("askap_ics", "time_resolution", 1.2565, 1.358),
            ("parkes_mb", "time_resolution", 0.064, 0.128),
        ),
    ),
}
