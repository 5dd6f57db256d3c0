"""What the tables of bursts share: read-only columns of one length, with their cuts and notes."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import field, fields
from typing import Any, Self

import numpy as np

from frbzdm.errors import InputError, unknown
from frbzdm.galactic import checked_position, galactic_dm, to_galactic
from frbzdm.quantities import in_unit, mask_of, takes_position
from frbzdm.surveys.cuts import Cut
from frbzdm.tabular import Tabular


def column(blank: Any = np.nan) -> Any:
    """Declares a column, by its value where it is not given. That also sets its type."""
    return field(metadata={"blank": blank})


class BurstTable(Tabular):
    """A dataclass whose fields are each a `column`, beside those that every such table has."""

    name: np.ndarray
    dm: np.ndarray
    extra: Mapping[str, np.ndarray]
    notes: tuple[str, ...]
    cuts: tuple[Cut, ...]

    @takes_position
    def __init__(
        self,
        *,
        name: Any = None,
        extra: Mapping[str, Any] | None = None,
        notes: Iterable[str] = (),
        cuts: Iterable[Cut | Mapping[str, Any]] = (),
        **columns: Any,
    ) -> None:
        blanks = self.blanks()
        for key in columns.keys() - blanks.keys():
            raise unknown("burst column", key, blanks)
        if "dm_ism" not in columns and columns.keys() >= {"ra", "dec"}:
            place = checked_position(columns["ra"], columns["dec"], "ra", "dec")
            columns["dm_ism"] = galactic_dm(*to_galactic(*place))
        n = _converted("dm", columns.get("dm", ()), np.nan).size
        numbered = np.arange(1, n + 1).astype(f"U{len(str(n))}")
        vars(self).update(
            {key: _filled(key, columns.get(key, x), n, x) for key, x in blanks.items()},
            name=_filled("name", numbered if name is None else name, n, ""),
            extra={key: _filled(key, values, n, None) for key, values in (extra or {}).items()},
            notes=tuple(dict.fromkeys([notes] if isinstance(notes, str) else notes)),
            cuts=tuple(map(Cut.of, cuts)),
        )

    @classmethod
    def blanks(cls) -> dict[str, Any]:
        """Each `column`, with its value where it is not given."""
        return {f.name: f.metadata["blank"] for f in fields(cls) if f.metadata}  # type: ignore[arg-type]

    def __len__(self) -> int:
        return self.dm.size

    def __getitem__(self, rows: Any) -> Self:
        return self.replace(**self._taken(np.atleast_1d(np.arange(len(self))[rows])))

    @takes_position
    def replace(self, **changes: Any) -> Self:
        """A copy with some columns changed."""
        return type(self)(**vars(self) | changes)

    def _taken(self, kept: np.ndarray) -> dict[str, Any]:
        """The fields that follow the rows, for some of those."""
        found = {key: getattr(self, key)[kept] for key in ("name", *self.blanks())}
        return found | {"extra": {key: values[kept] for key, values in self.extra.items()}}

    def _stated(self, always: Iterable[str]) -> dict[str, np.ndarray]:
        """Some columns, and then those of the others that are not blank throughout."""
        found = {key: getattr(self, key) for key in always}
        for key, blank in self.blanks().items():
            values = getattr(self, key)
            if not (np.isnan(values) if blank is np.nan else values == blank).all():
                found[key] = values
        return found


def _filled(key: str, values: Any, n: int, blank: Any) -> np.ndarray:
    """``n`` read-only values, from as many or from one."""
    if blank is not None and values is blank:
        return _blanks(blank, n)
    found = _converted(key, values, blank)
    if found.ndim and found.shape != (n,):
        raise InputError(f"Burst column {key!r} has {found.size} values, but dm has {n}.")
    return np.broadcast_to(found, (n,))


@functools.lru_cache(32, typed=True)
def _blanks(blank: Any, n: int) -> np.ndarray:
    """Most columns of a single burst are these, which are dearer to make than to share."""
    return np.broadcast_to(blank, (n,))


def _converted(key: str, values: Any, blank: Any) -> np.ndarray:
    """Values of the type of ``blank``, in our unit, and blank where they are masked.

    With None for ``blank`` they are the user's own, which keep their type and their unit.
    """
    mask, kind = mask_of(values), type(blank)
    try:
        if blank is None or kind is str:
            found = np.array(values, str if kind is str else None)
            if mask.any() and found.dtype.kind in "biuf":
                return np.where(mask, np.nan, found)
            return np.where(mask, "", found.astype(str)) if mask.any() else found
        found = np.where(mask, blank, np.array(in_unit(key, values), float))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"Burst column {key!r} cannot be read: {error}.") from None
    if kind is not float and not np.array_equal(found, np.nan_to_num(found).astype(kind)):
        wanted = "true or false" if kind is bool else "whole numbers"
        raise InputError(f"Burst column {key!r} must hold {wanted}.")
    return found.astype(kind, copy=False)
