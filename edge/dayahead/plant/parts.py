"""The parts of a plant: their names, and their sizes as declared or as learned."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.facts import COUNTER, METER
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.site.plant import PartSection

MOST_PARTS = 64
_FEWEST_SLOTS = 3

# Shares of the plant, by part. A part that is metered goes by the name of its readings.
Sizes = dict[str, float]


def keys_of_part(part: str) -> list[SeriesKey]:
    """The series by which one inverter may report: its power and its counter."""
    return [SeriesKey(variable, part=part) for variable in (METER, COUNTER)]


@lru_cache(1024)
def is_called(part: str, name: str) -> bool:
    """Whether the name is a whole word, or words, in that of a part's readings.

    >>> is_called("plant/block1/power", "Block1"), is_called("plant/block12/power", "block1")
    (True, False)
    """
    return bool(re.search(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", part))


class PartList:
    """The parts that a site file declares, and how those that are metered fit them."""

    def __init__(self, declared: Iterable[PartSection]) -> None:
        self._declared = {part.name: part for part in declared}
        total_kw = sum(part.capacity_kw for part in self._declared.values())
        self.declared = {name: each.capacity_kw / total_kw for name, each in self._declared.items()}

    def owner(self, metered: str) -> str | None:
        """The declared part that these readings are of. The longest name that fits them decides."""
        fits = (
            (len(word), name)
            for name, part in self._declared.items()
            for word in part.readings or (name,)
            if is_called(metered, word)
        )
        return max(fits, default=(0, None))[1]

    def sizes(self, learned: Sizes) -> Sizes:
        """Of the metered parts. The declared sizes hold if all readings are of declared parts."""
        owners = {part: self.owner(part) for part in learned}
        if not owners or None in owners.values():
            return learned
        sizes: Sizes = {}
        for name, size in self.declared.items():
            own = {part: learned[part] + 1e-9 for part in learned if owners[part] == name}
            # One that has never been heard from is silent.
            sizes |= {p: size * s / sum(own.values()) for p, s in (own or {name: 1}).items()}
        return sizes

    def metered(self, name: str, sizes: Sizes) -> Sizes:
        """The metered parts that a calendar means by this name. It never means them all."""
        if name in self.declared:
            found = [part for part in sizes if name in (part, self.owner(part))]
        else:
            found = [name] if name in sizes else [part for part in sizes if is_called(part, name)]
        return {part: sizes[part] for part in found} if len(found) < len(sizes) else {}

    def label(self, metered: str) -> str:
        owner = self.owner(metered)
        return f"{owner} ({metered})" if owner not in (None, metered) else metered


def first_shares(readings: Mapping[str, FloatArray], known: Sizes) -> Sizes:
    """From the slots in which all reported, and if there are any, in which all that work did.

    A `known` part that made nothing stays as large as it was, beside the others that are known.

    >>> first_shares({"a": np.array([3.0, 6, 9, 9]), "b": np.array([1.0, 2, 0, np.nan])}, {})
    {'a': 0.75, 'b': 0.25}
    """
    table, old = np.abs([*readings.values()]), np.array([known.get(p, 0.0) for p in readings])
    together = table[:, np.isfinite(table).all(axis=0)]
    working = together[:, (together[together.any(axis=1)] > 0).all(axis=0)]
    if not (energy := (working if working.any() else together).sum(axis=1)).any():
        return {}
    if (rulers := (energy > 0) & (old > 0)).any():
        energy = np.where(energy > 0, energy, old * energy[rulers].sum() / old[rulers].sum())
    return dict(zip(readings, (energy / energy.sum()).tolist(), strict=True))


def relearned(shares: Sizes, table: FloatArray, sound: BoolArray) -> Sizes:
    """After a day, with a row for each part. One that missed half of it keeps its share."""
    old, made = np.array([*shares.values()]), np.where(sound, np.abs(table), 0)
    whole = made.sum(axis=0) / np.maximum(old @ sound, 1e-9)
    if (whole > 0).sum() < _FEWEST_SLOTS:
        return shares
    seen = sound @ whole
    new = np.where(seen >= whole.sum() / 2, made.sum(axis=1) / np.maximum(seen, 1e-9), old)
    return dict(zip(shares, (new / new.sum()).tolist(), strict=True)) if new.any() else shares
