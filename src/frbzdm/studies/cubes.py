"""ln L on a grid, and the profiles and marginals that follow from it."""

from __future__ import annotations

import dataclasses
import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from frbzdm import result_file
from frbzdm.engines import grid
from frbzdm.engines.intervals import Marginal, ProfileCurve, Surface, cell_widths, tails
from frbzdm.engines.priors import Normal, Prior, inside
from frbzdm.engines.tasks import Runner
from frbzdm.errors import InputError, one_of, warn
from frbzdm.files import PathLike
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.limits import at_most
from frbzdm.parameters import Parameter
from frbzdm.result_file import Cushion, ResultFile
from frbzdm.results.result import Estimates, Quoted, Result, Setup
from frbzdm.results.runs import LongRun, Running
from frbzdm.studies.problem import (
    RATE,
    Priors,
    require_counts,
    require_repeats,
    resolve_priors,
    unconstrained,
    with_fixed,
)
from frbzdm.studies.profiling import ProfileResult, distinct

#: The axes of the cube of James et al. 2022.
PAPER_AXES = {
    "log10_emax": "41.4:43.4:11",
    "alpha": "-2.5:-1:7",
    "gamma": "-1.5:-0.5:11",
    "sfr_n": "0:5:26",
    "host_mu": "0.5:2.75:10",
    "host_sigma": "0.2:1.1:10",
}

#: Parameters that cost little to vary, the cheapest last. They go innermost.
_CHEAP = ("log10_emax", "alpha", "gamma", "host_mu", "host_sigma", "evolution_k", "sfr_n", RATE)
_READ = 2**22  # points held at a time when going through a cube
#: A peak whose standard deviation is below this many steps has its 68% interval within about one.
#: It is above a half, which is what a needle between two points appears to have.
_NARROW = 0.6
#: An end of an axis with this share of the peak's density cuts 6% off a Gaussian.
_CUT_OFF = 0.3

Names = tuple[str, ...]
Pieces = Iterable[tuple[dict[str, slice], np.ndarray]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CubeResult(Result):
    """ln L at every point of a grid.

    Attributes:
        ln_like: The values, without any prior. A large cube is read from its file as needed.
        best: The axes' values at the largest ``ln_like``.
        best_ln_like: That largest value.
    """

    kind = "cube"

    ln_like: xr.DataArray
    best: dict[str, float]
    best_ln_like: float

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The values along each axis."""
        return {str(name): self.ln_like[name].values for name in self.ln_like.dims}

    @property
    def points(self) -> int:
        """The number of points."""
        return self.ln_like.size

    def profile(
        self, name: str, name2: str | None = None, *, priors: Priors | None = None
    ) -> ProfileResult:
        """The maximum over the other axes, with a fit's default priors or else ``priors``.

        It is only as fine as the grid, and an interval is open where it meets the grid's edge.
        """
        names, axes = self._names(name, name2), self.axes
        resolved = resolve_priors(self.setup.population, axes, priors)
        terms = {key: _ln_penalty(resolved[key], values) for key, values in axes.items()}
        seen = self._project([names, (name,), (name2 or name,)], terms, highest=True)
        drops = {kept: seen.height - total for kept, total in seen.totals.items()}
        curves = {key: ProfileCurve(axes[key], drops[(key,)]) for key in names}
        stated = {"priors": {key: str(prior) for key, prior in resolved.items()}, "names": names}
        params = self.setup.population.params | seen.peak
        return ProfileResult(
            setup=self.setup,
            settings=self.settings | stated,
            _inherited=self.notes,
            params={k: v for k, v in params.items() if k != RATE or k in axes or k in self.fixed},
            curves=curves,
            surface=None if name2 is None else Surface(axes[name], axes[name2], drops[names]),
        )

    def marginal(
        self, name: str, name2: str | None = None, *, priors: Priors | None = None
    ) -> Marginal:
        """The posterior within the grid, integrated over the other axes by the trapezoidal rule.

        It warns if, with these priors, an axis misses the peak or cannot resolve it.
        """
        return self._marginals([self._names(name, name2)], priors)[0]

    def marginals(self, priors: Priors | None = None) -> dict[str, Marginal]:
        """The `marginal` of each axis that has more than one value."""
        onto = [(name,) for name, axis in self.axes.items() if axis.size > 1]
        return {x.names[0]: x for x in self._marginals(onto, priors)} if onto else {}

    def estimates(self, level: float) -> list[Estimates]:
        shares = [0.5, *tails(level)]
        entries = {n: Quoted(*x.quantile(shares).tolist()) for n, x in self.marginals().items()}
        held = {name: x for name, x in (self.held | self.best).items() if name not in entries}
        method = "median and equal-tailed interval on the grid, under the default priors"
        return [Estimates(method, entries, held)]

    def to_dict(self, marginals: Mapping[str, Marginal] | None = None) -> dict[str, Any]:
        """As ``frbzdm cube --json`` gives it, with these `marginals` or the default priors'."""
        shares = {"q16": 0.16, "median": 0.5, "q84": 0.84}
        return {
            "points": self.points,
            "best": self.best,
            "best_ln_like": self.best_ln_like,
            "marginals": {
                name: {key: float(marginal.quantile(q)) for key, q in shares.items()}
                for name, marginal in (marginals or self.marginals()).items()
            },
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file with the variable ``ln_like``."""
        self._write(path, self._pieces(), overwrite)

    def __repr__(self) -> str:
        return f"CubeResult({', '.join(f'{n}: {v.size}' for n, v in self.axes.items())})"

    def _names(self, name: str, name2: str | None) -> tuple[str, ...]:
        names = distinct(name, name2)
        for key in names:
            if self.axes[one_of("axis", key, self.axes)].size < 2:
                raise InputError(f"The axis {key} has only one value.")
        return names

    def _pieces(self) -> Pieces:
        order = _cost_order(self.axes)  # as the file is laid out
        shape = tuple(self.ln_like.sizes[name] for name in order)
        for block in grid.blocks(shape, grid.block_size(shape, _READ)):
            cuts = dict(zip(order, block, strict=True))
            yield cuts, self.ln_like.isel(cuts).values

    def _marginals(self, onto: Sequence[Names], priors: Priors | None) -> list[Marginal]:
        """Those in each of several sets of axes, from one reading of the cube."""
        axes, found = self.axes, []
        resolved = resolve_priors(self.setup.population, axes, priors)
        terms = {key: resolved[key].ln_pdf(x) + np.log(cell_widths(x)) for key, x in axes.items()}
        for names, ln_mass in self._project(onto, terms, highest=False).totals.items():
            mass = np.exp(ln_mass - ln_mass.max())
            density = mass / mass.sum() / math.prod(np.ix_(*(cell_widths(axes[k]) for k in names)))
            for i, key in enumerate(names):
                along = np.moveaxis(density, i, 0).reshape(axes[key].size, -1).sum(1)
                if doubt := _doubt(key, axes[key], along, int(along.argmax()), resolved[key]):
                    warn(doubt)
            found.append(Marginal({key: axes[key] for key in names}, density))
        return found

    def _project(
        self, onto: Sequence[Names], terms: Mapping[str, np.ndarray], *, highest: bool
    ) -> _Projections:
        """Of ln L plus a term for each axis."""
        seen = _Projections(self.axes, onto, highest=highest)
        for cuts, values in self._pieces():
            seen.add(cuts, values + sum(np.ix_(*(terms[name][cuts[name]] for name in seen.axes))))
        if seen.nans:
            raise InputError(f"ln L is not a number at {seen.nans} points of this cube.")
        if not seen.peak:
            raise InputError("No point of the cube is possible within the priors.")
        return seen

    def _write(self, path: PathLike, pieces: Pieces, overwrite: bool) -> None:
        def append(target: Cushion) -> None:
            import h5netcdf

            dims = tuple(self.axes)
            with h5netcdf.File(target, "a") as file:
                for cuts, values in pieces:
                    if "ln_like" not in file.variables:
                        file.create_variable("ln_like", dims, float, chunks=values.shape)
                    file["ln_like"][tuple(cuts[name] for name in dims)] = values
                    target.check()

        self._file().write(path, overwrite=overwrite, append=append)

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record = {"best": self.best, "best_ln_like": self.best_ln_like}
        return record, {"/": xr.Dataset(coords=self.axes)}

    @classmethod
    def _unpack(cls, file: ResultFile) -> dict[str, Any]:
        found = {key: file.record[key] for key in ("best", "best_ln_like")}
        return found | {"ln_like": file.groups["/"]["ln_like"]}


def cube(
    like: Likelihood,
    axes: Mapping[str, str | ArrayLike],
    *,
    fixed: Mapping[str, float] | None = None,
    **running: Unpack[Running],
) -> CubeResult:
    """ln L at every point of a grid. Other parameters keep the population's values.

    The rate is solved at each point, unless ``log10_rate`` is an axis or in ``fixed``.

    Args:
        like: The likelihood.
        axes: Each parameter's values: "low:high:count", or an increasing array.
        fixed: Values in place of the population's.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run. A cube of more than 256 MB needs ``out``, and is
            never held in memory whole.
    """
    like, fixed = with_fixed(like, fixed)
    if not (isinstance(axes, Mapping) and axes):
        raise InputError("A cube needs at least one axis, as in {'gamma': '-1.5:-0.5:11'}.")
    values = {name: _axis(like.population.parameter(name), axes[name]) for name in axes}
    for name in values.keys() & fixed.keys():
        raise InputError(f"{name} cannot be both an axis and fixed.")
    if RATE in values:
        require_counts(like)
    require_repeats(like, values)
    like, shape = like.freeing(values), tuple(axis.size for axis in values.values())
    at_most("points of a cube", math.prod(shape))
    streams = 8 * math.prod(shape) > result_file.IN_MEMORY_BYTES
    if streams and running.get("out") is None:
        raise InputError(
            f"A cube of {math.prod(shape):,} points is too large to keep in memory. Name a file "
            "for it with --out (out= in Python)."
        )
    settings = {"axes": [[name, axis.tolist()] for name, axis in values.items()], "fixed": fixed}
    with LongRun(CubeResult, Setup.of(like), settings, **running) as run:
        if run.finished:
            return run.finished
        if streams and run.out is not None:
            _require_room(run.out, 8 * math.prod(shape))
        order = _cost_order(values)
        f, back = like.bind(tuple(order), **fixed), [order.index(name) for name in values]

        def pieces(runner: Runner) -> Pieces:
            for block, piece in grid.evaluate(f, {name: values[name] for name in order}, runner):
                yield dict(zip(order, block, strict=True)), piece.transpose(back)

        array = np.broadcast_to(np.nan, shape) if streams else np.empty(shape)
        seen = _Projections(values, [(name,) for name in values], highest=False)
        for cuts, piece in pieces(run.runner):
            seen.add(cuts, piece)
            if not streams:
                array[tuple(cuts[name] for name in values)] = piece
        if not seen.peak:
            run.clear()
            corner = {name: a[-1 if name == "log10_emax" else 0] for name, a in values.items()}
            reasons = like.terms(**fixed, **corner).impossible[:10]
            raise InputError(" ".join(["ln L is finite nowhere on this grid.", *reasons]))
        notes = unconstrained(like, [name for name in values if values[name].size > 1])
        found = {
            "notes": (*notes, *seen.doubts()),
            "ln_like": xr.DataArray(array, values, tuple(values), name="ln_like"),
            "best": seen.peak,
            "best_ln_like": seen.height,
        }
        if not streams:
            return run.finish(**found)
        result, again = run.result(**found), Runner(checkpoint=run.runner.checkpoint)
        path = run.save(lambda path, overwrite: result._write(path, pieces(again), overwrite))
        if path is None:
            raise InputError(
                f"The cube is too large to keep in memory. Its best point is {seen.peak}, with "
                f"ln L = {seen.height:.3f}. Make room, and run it again to resume."
            )
        ln_like = ResultFile.read(path).groups["/"]["ln_like"]
        return dataclasses.replace(result, ln_like=ln_like).warn()


def _require_room(out: Path, size: int) -> None:
    """Refuse now a cube that could be computed for days, and then not be saved."""
    free = shutil.disk_usage(out.resolve().parent).free
    if size > free:
        raise InputError(
            f"This cube takes {size / 1e9:.3g} GB, and twice that while it is made, but the disk "
            f"of {out} has {free / 1e9:.3g} GB free."
        )


def _cost_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: _CHEAP.index(name) if name in _CHEAP else -1)


def _ln_penalty(prior: Prior, values: np.ndarray) -> np.ndarray:
    """What a prior adds to ln L in a fit."""
    pull = (values - prior.mean) / prior.sigma if isinstance(prior, Normal) else 0.0
    return np.where(inside(prior, values), -0.5 * pull**2, -np.inf)


def _axis(parameter: Parameter, given: Any) -> np.ndarray:
    name = parameter.name
    try:
        if isinstance(given, str):
            low, high, count = given.split(":")
            if int(count) == 1 and float(low) != float(high):
                raise ValueError
            given = np.linspace(float(low), float(high), at_most("values on an axis", int(count)))
        values = np.array(given, float, ndmin=1)
    except InputError:
        raise
    except (TypeError, ValueError, MemoryError, OverflowError):
        raise InputError(
            f"The axis {name} must be low:high:count or a list of values, not {given!r}."
        ) from None
    if values.ndim != 1 or not values.size or not (np.diff(values) > 0).all():
        raise InputError(f"The axis {name} needs one or more values, in increasing order.")
    at_most("values on an axis", values.size)
    parameter.check(values[0])
    parameter.check(values[-1])
    return values


class _Projections:
    """What is kept of a cube that is seen one piece at a time.

    Attributes:
        peak: The axes' values at its highest point, of this ``height``; empty if none is finite.
        nans: The points that are not a number, which count as impossible.
        totals: For each set of axes that it is projected ``onto``, the ``highest`` value along all
            the others, or else ln Σ exp of the values.
    """

    def __init__(self, axes: Mapping[str, np.ndarray], onto: Sequence[Names], *, highest: bool):
        self.axes, self._highest = axes, highest
        self.peak, self.height, self.nans = dict[str, float](), -np.inf, 0
        self.totals = {names: np.full([axes[n].size for n in names], -np.inf) for names in onto}

    def add(self, cuts: Mapping[str, slice], values: np.ndarray) -> None:
        """Take in the piece ``cuts`` of the cube."""
        self.nans += int(np.isnan(values).sum())
        values = np.fmax(values, -np.inf)  # which drops NaN
        index = np.unravel_index(values.argmax(), values.shape)
        if values[index] > self.height:
            self.height = float(values[index])
            places = zip(self.axes.items(), index, strict=True)
            self.peak = {name: float(axis[cuts[name]][i]) for (name, axis), i in places}
        if not np.isfinite(self.height):
            return
        if not self._highest:
            values = np.exp(values - self.height)
        for names, total in self.totals.items():
            kept = [list(self.axes).index(name) for name in names]
            moved = np.moveaxis(values, kept, range(len(kept)))
            rest, part = tuple(range(len(kept), values.ndim)), total[tuple(cuts[n] for n in names)]
            if self._highest:
                np.maximum(part, moved.max(rest), out=part)
            else:
                with np.errstate(divide="ignore"):
                    np.logaddexp(part, np.log(moved.sum(rest)) + self.height, out=part)

    def doubts(self) -> list[str]:
        """Of sums onto single axes: a sentence if one misses the peak or cannot resolve it."""
        found = [f"ln L is not a number at {self.nans} points."] if self.nans else []
        for (name,), sums in self.totals.items():
            axis, weights = self.axes[name], np.exp(sums - sums.max())
            if doubt := _doubt(name, axis, weights, int(np.searchsorted(axis, self.peak[name]))):
                found.append(doubt)
        return found


def _doubt(
    name: str, axis: np.ndarray, density: np.ndarray, best: int, prior: Prior | None = None
) -> str | None:
    """What is wrong, if anything, with an axis whose highest point has the index ``best``.

    With a ``prior``, it must also not stop short of that while the density is high.
    """
    if axis.size < 2:
        return None
    if np.ptp(density) <= 1e-9 * density.max():
        return f"ln L does not change along {name}, so its best value means nothing."
    if best in (0, axis.size - 1):
        return (
            f"The cube peaks at the edge of its axis {name}, at {axis[best]:g}. The true peak may "
            "lie beyond, and then the best point and the percentiles are wrong. Widen the axis."
        )
    steps, share = np.arange(axis.size), density / density.sum()
    if share @ (steps - share @ steps) ** 2 < _NARROW**2:
        return (
            f"The cube's peak along {name} is narrower than a step, so its percentiles show the "
            "grid and not the data. Use more points, or a shorter axis."
        )
    short = [i for i in (0, -1) if prior and prior.low < axis[i] < prior.high]
    if high := [f"{axis[i]:g}" for i in short if density[i] > _CUT_OFF * density.max()]:
        return (
            f"The marginal of {name} is still high at the edge of its axis ({' and '.join(high)}), "
            "so its percentiles depend on where the axis ends."
        )
    return None
