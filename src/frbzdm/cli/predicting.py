"""What the predicting commands share: a telescope from flags, and the parameters to use."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group

from frbzdm.cli.options import MODEL, ModelFlags, flag, flags, warn_ignored
from frbzdm.cli.session import given
from frbzdm.errors import InputError
from frbzdm.model_options import COMPONENTS

if TYPE_CHECKING:
    from frbzdm.predictions.choice import Choice
    from frbzdm.predictions.ensemble import Ensemble
    from frbzdm.runfile import Run
    from frbzdm.surveys.survey import Survey

_POSTERIOR = Group("Posterior (unless there is a --preset)", sort_key=1.5)
Draws = Annotated[int, flag("How many of the posterior's draws to use.", "N", group=_POSTERIOR)]


@flags(Group("Telescope (on its own, or changing --survey)", sort_key=1))
class TelescopeFlags:
    """The commonest settings of a telescope's TOML file. A value may carry its unit."""

    sefd: Annotated[str | None, flag("System equivalent flux density.", "JY")] = None
    threshold: Annotated[str | None, flag("Or the fluence limit at 1 ms.", "JY_MS")] = None
    tsys: Annotated[str | None, flag("Or the system temperature.", "K")] = None
    gain: Annotated[str | None, flag("For --tsys: the whole array's gain.", "K/JY")] = None
    dishes: Annotated[str | None, flag("Or how many of --dish are added in phase.", "N")] = None
    aperture_efficiency: Annotated[str | None, flag("Of those; 0.7 if not given.", "SHARE")] = None
    snr_threshold: Annotated[str | None, flag("The S/N cut; 10 if not given.", "SNR")] = None
    polarisations: Annotated[str | None, flag("For --sefd: 1 or 2.", "N")] = None
    band: Annotated[str | None, flag("Edges of the band, in MHz.", "LOW:HIGH")] = None
    frequency: Annotated[str | None, flag("Or its centre. Alone, that of a fluence.", "MHZ")] = None
    bandwidth: Annotated[str | None, flag("And its width.", "MHZ")] = None
    time_resolution: Annotated[str | None, flag("Sampling time.", "MS")] = None
    channel_width: Annotated[str | None, flag("Frequency resolution.", "MHZ")] = None
    channels: Annotated[str | None, flag("Or the number of channels.", "N")] = None
    dish: Annotated[str | None, flag("Diameter, which sets the beam's width.", "M")] = None
    beams: Annotated[str | None, flag("Number of beams.", "N")] = None
    beam_shape: Annotated[str | None, flag("gaussian, airy or disc.", "NAME")] = None
    field_of_view: Annotated[str | None, flag("Or an area of even sensitivity.", "DEG2")] = None
    beam_min: Annotated[str | None, flag("The lowest beam level searched; 0.001.", "B")] = None
    search_dm_max: Annotated[str | None, flag("The highest total DM searched.", "DM")] = None
    burst_band: Annotated[
        str | None, flag("A burst's highest frequency over its lowest; 1.3.", "RATIO")
    ] = None

    def one_survey(self, run: "Run") -> "Survey | None":
        """The one survey that the run and these flags name, or None if they name none."""
        from frbzdm.telescopes import as_survey

        return as_survey(self.surveys(run)) if run.surveys or self != TelescopeFlags() else None

    def or_frequency(self, run: "Run") -> "tuple[Survey | None, float | None]":
        """`one_survey`; or, if --frequency is all that is said, that frequency in MHz."""
        if run.surveys or self != TelescopeFlags(frequency=self.frequency) or not self.frequency:
            return self.one_survey(run), None
        from frbzdm.io.cells import parse_numbers

        parsed = parse_numbers([self.frequency], "frequency", {"."})
        if parsed.faults or parsed.limits or not parsed.values[0] >= 10:
            raise InputError(f"--frequency is in MHz, as in 1400, not {self.frequency!r}.")
        return None, float(parsed.values[0])

    def surveys(self, run: "Run") -> "list[Survey]":
        """The run's surveys with these changes, or the one that the flags alone describe."""
        pairs = vars(self).items()
        settings = dict(setting(key, value) for key, value in pairs if value is not None)
        if not settings:
            if not run.surveys:
                raise InputError(
                    "Say which telescope: --survey dsa-110, --survey telescope.toml, or flags "
                    "such as --sefd and --dish. 'frbzdm surveys list' shows the names. With none, "
                    "'frbzdm macquart' gives a redshift that ignores selection."
                )
            return run.load_surveys(telescope=True)
        from frbzdm.telescopes import as_survey, changed

        if not run.surveys:
            return [as_survey(settings)]
        return [changed(survey, settings) for survey in run.load_surveys(telescope=True)]


def setting(name: str, text: str) -> tuple[str, Any]:
    """A flag of the telescope as a setting of its TOML file."""
    name = name.replace("-", "_")
    if name == "band" and text.count(":") != 1:
        raise InputError(f"--band takes LOW:HIGH, such as 400:800, not {text!r}.")
    return name.removeprefix("search_"), text.split(":") if name == "band" else text


@flags(MODEL)
class PosteriorFlags(ModelFlags):
    """The model's flags, with the posterior over which a prediction is averaged."""

    posterior: Annotated[
        Path | None,
        flag(
            "current (the default), james2022, or a posterior's file.",
            "NAME|FILE",
            group=_POSTERIOR,
        ),
    ] = None
    draws: Draws = 128

    def source(self, run: "Run") -> Path | str | None:
        """A shipped posterior's name, though it was parsed as a path; or else that path."""
        from frbzdm.presets import SHIPPED

        path = self.posterior
        beside = (Path(), run.path and run.path.parent)  # a run file's paths start at its folder
        return path.name if path and path.name in SHIPPED and path.parent in beside else path

    def choice(
        self, run: "Run", surveys: "Sequence[Survey]" = (), *, may_add_repeaters: bool = False
    ) -> "Choice":
        """The preset if there is one, or else draws of a posterior fitted with the same model."""
        from frbzdm.predictions.choice import Choice, request

        options = run.options()  # first, as the posterior may need the user's components
        source, added = self.source(run), may_add_repeaters and bool(run.repeaters)
        if run.preset is not None:
            warn_ignored(given("draws"), "a preset is one set of parameters")

        def make() -> "Ensemble":
            from frbzdm.predictions.ensemble import Ensemble

            of = partial(Ensemble.of, draws=self.draws, resolution=run.resolution, surveys=surveys)
            if run.preset is not None:
                return dataclasses.replace(of(run.population(), source, None), origin=run.origin)
            return of(None, source, run.set, repeaters=added, options=options)

        if any(options[key] not in COMPONENTS[key].choices for key in options.keys() & COMPONENTS):
            return Choice(make)  # it names a file or a module, which may have been edited
        stated = options, run.set, run.resolution, run.format, run.free, run.priors, run.bounds
        return Choice(make, request(run.preset, source, surveys, self.draws, added, *stated))
