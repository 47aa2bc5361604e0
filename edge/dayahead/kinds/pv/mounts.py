"""How panels are mounted: fixed, or turning about one axis or two. Angles are in degrees."""

from typing import NamedTuple, Protocol

import numpy as np

from dayahead.kinds.pv.sun import Sky
from dayahead.numerics.arrays import FloatArray
from dayahead.site.plant import Plane

# Stands in for a cosine of zero or less, so that dividing by it is safe.
GRAZING = 1e-6


class Facing(NamedTuple):
    """The cosines of the panels' angles to the sun and to the ground, at each moment of a sky.

    The first is negative while the sun is behind them. `sunlit` is their share that no row shades.
    """

    cos_incidence: FloatArray
    cos_tilt: FloatArray | float
    sunlit: FloatArray | float = 1.0


class Mount(Protocol):
    def facing(self, sky: Sky) -> Facing: ...


def mount_of(plane: Plane) -> Mount:
    if plane.tracker == "two-axis":
        return TwoAxisMount(plane.max_rotation)
    if plane.tracker:
        rows = plane.ground_cover, plane.backtracking
        return OneAxisMount(plane.tilt, plane.azimuth, plane.max_rotation, *rows)
    return FixedMount(plane.tilt, plane.azimuth)


class FixedMount(NamedTuple):
    tilt: float
    azimuth: float

    def facing(self, sky: Sky) -> Facing:
        tilt, azimuth = np.radians(self.tilt), np.radians(self.azimuth)
        toward = sky.east * np.sin(azimuth) + sky.north * np.cos(azimuth)
        return Facing(toward * np.sin(tilt) + sky.up * np.cos(tilt), np.cos(tilt))


class OneAxisMount(NamedTuple):
    """Rows that turn about an axis. At rest they face as a fixed mount of these angles does."""

    tilt: float
    azimuth: float
    max_rotation: float
    ground_cover: float
    backtracking: bool

    def facing(self, sky: Sky) -> Facing:
        (across, square), rotation = self._sun(sky), self.rotation(sky)
        cos_incidence = across * np.sin(rotation) + square * np.cos(rotation)
        cos_tilt = np.cos(rotation) * np.cos(np.radians(self.tilt))
        if self.backtracking:
            return Facing(cos_incidence, cos_tilt)
        # Together, the rows can catch no more of the beam than falls on the plane of their axes.
        caught = self.ground_cover * np.maximum(cos_incidence, GRAZING)
        return Facing(cos_incidence, cos_tilt, np.minimum(np.abs(square) / caught, 1))

    def rotation(self, sky: Sky) -> FloatArray:
        """In radians; toward the east if the axis points south."""
        rotation, farthest = np.arctan2(*self._sun(sky)), np.radians(self.max_rotation)
        if self.backtracking:
            rotation = backtracking_rotation(rotation, self.ground_cover)
        return np.clip(rotation, -farthest, farthest)

    def _sun(self, sky: Sky) -> tuple[FloatArray, FloatArray]:
        """The sun's vector across the axis, and square to the panels at rest."""
        azimuth = np.radians(self.azimuth)
        square = FixedMount(self.tilt, self.azimuth).facing(sky).cos_incidence
        across = sky.north * np.sin(azimuth) - sky.east * np.cos(azimuth)
        return across, np.where(sky.up > 0, square, GRAZING)


class TwoAxisMount(NamedTuple):
    """Panels that face the sun, as far as their steepest tilt allows. None shades another."""

    max_tilt: float

    def facing(self, sky: Sky) -> Facing:
        zenith = np.arccos(np.clip(sky.up, -1, 1))
        tilt = np.minimum(zenith, np.radians(self.max_tilt))
        return Facing(np.cos(zenith - tilt), np.cos(tilt))


def backtracking_rotation(facing_sun: FloatArray, ground_cover: float) -> FloatArray:
    """A tracker's rotation in radians, turned back just enough that no row shades the next.

        rotation = w - sign(w) * acos(min(|cos(w)| / ground_cover, 1))

    w is the rotation that faces the sun, and `ground_cover` is a row's width over the rows'
    spacing. Anderson and Mikofski 2020, NREL/TP-5K00-76626, equations 14 to 16, with no slope
    across the rows.
    """
    correction = np.arccos(np.minimum(np.abs(np.cos(facing_sun)) / ground_cover, 1))
    return facing_sun - np.sign(facing_sun) * correction
