"""What a solar plant's history says of its mount: which way it faces, and whether it tracks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dayahead.basics.timeline import DAY
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import Array
from dayahead.numerics.arrays import ratio
from dayahead.site import Site
from dayahead.site.plant import Plane
from dayahead_trainer.history import Output
from dayahead_trainer.onboarding.findings import Finding
from dayahead_trainer.training.physics import fit_array

# The trackers that are tried, by the keys that describe each in [[site.planes]].
TRACKERS = {
    "tracker = true": Plane(tracker=True),
    "tracker = true and ground_cover = 0.5": Plane(tracker=True, ground_cover=0.5),
    'tracker = "two-axis"': Plane(tracker="two-axis"),
}
# Another mount is named if it leaves less than this share of the misfit to the clearest days.
BETTER_FIT, NOTABLE_GAIN = 0.7, 0.05
TROPICS_DEGREES = 25
# The clearest days are the best of each fortnight, at each time of day.
SPAN_DAYS, MOST_DAYS = 14, 730
# By how much the clear sky's curve may pass the top that was measured.
_GAINS = np.geomspace(0.8, 1.4, 29)[:, None, None, None]
# The clearest days may still be hazy.
_SKIES = 1.0, 0.9, 0.8


class Fit(NamedTuple):
    array: Array
    misfit: float


def mount_findings(site: Site, output: Output) -> Iterator[Finding]:
    plant, clearest = site.site, _Clearest(site, output)
    fixed = clearest.fit(())
    trackers = {keys: clearest.fit((plane,)) for keys, plane in TRACKERS.items()}
    keys = min(trackers, key=lambda each: trackers[each].misfit)
    declared = clearest.fit(plant.planes) if plant.planes else fixed
    tracks = any(plane.tracker for plane in plant.planes)
    # The fixed array that is most like a tracker faces away from the sun, as few real ones do.
    latitude, northward = plant.latitude or 0, np.cos(np.radians(fixed.array.planes[0].azimuth))
    polar = abs(latitude) > TROPICS_DEGREES and northward * np.sign(latitude) > 0.7
    to_beat = fixed.misfit * (1 if polar else BETTER_FIT)
    if trackers[keys].misfit < min(
        to_beat, BETTER_FIT * declared.misfit if plant.planes else np.inf
    ):
        other = "the tracker in the site file" if tracks else "any fixed array"
        said = f"Clear days fit a tracker better than {other}."
        yield Finding("mount", f"{said} In [[site.planes]], set {keys}.", True)
    elif not tracks:
        yield _orientation_finding(site, fixed.array.planes[0])
    elif fixed.misfit < BETTER_FIT * declared.misfit:
        said = f"{_facing(fixed.array.planes[0])} That is far better than the tracker does"
        yield Finding("mount", f"{said}. Is it stuck, or not a tracker?", True)
    else:
        gain = 1 - trackers[keys].misfit / max(declared.misfit, 1e-9)
        closer = f" They fit {gain:.0%} better with {keys}." * (gain > NOTABLE_GAIN)
        yield Finding("mount", f"Clear days fit the tracker in the site file.{closer}")


class _Clearest:
    """The most that the plant made at each time of day in each fortnight, and fits to it."""

    def __init__(self, site: Site, output: Output) -> None:
        self._site, self._output, timeline = site, output, site.timeline
        step, times = timeline.step, output.made.times
        spans = -int(min(times[-1] - times[0] + 1, MOST_DAYS * DAY) // -(SPAN_DAYS * DAY))
        every = (
            int(times[-1]) // step * step - step * np.arange(spans * SPAN_DAYS * DAY // step)[::-1]
        )
        made = output.available.measured(every, step).reshape(spans, SPAN_DAYS, -1)
        # Not the very best, which a cloud's edge may have given.
        best = np.argsort(-made, axis=1)[:, 1:2]
        slots = np.take_along_axis(every.reshape(made.shape), best, 1).ravel()
        share = np.take_along_axis(made, best, 1)[:, 0] / (site.site.capacity_kw or 1)
        self._sky = SolarPhysics(site, Array.described_by(site.site)).sky_over(slots)
        self._share = np.where(share > 0, share, np.nan)

    def fit(self, planes: tuple[Plane, ...]) -> Fit:
        """With no planes, of a fixed array that may face any way."""
        keys = {"tilt": None, "azimuth": None, "planes": planes, "bifaciality": 0.0}
        site = self._site.model_copy(update={"site": self._site.site.model_copy(update=keys)})
        array = fit_array(site, self._output.made, seasons=True, held=self._output.held)
        share, unshaded = self._share, array.model_copy(update={"horizon": ()})
        skies = (np.full(share.size, index) for index in _SKIES)
        clear = np.array([unshaded.output(self._sky, sky).reshape(share.shape) for sky in skies])
        # Only each span's shape counts. A fixed array that is clipped has a flat top too.
        top = np.fmax.reduce(share, axis=1, keepdims=True)
        clear = clear * ratio(top, clear.max(axis=2, keepdims=True))
        errors = np.nansum(np.abs(np.minimum(_GAINS * clear, top) - share), axis=3)
        return Fit(array, float(errors.min(axis=(0, 1)).sum() / max(np.nansum(share), 1e-9)))


def _facing(plane: Plane) -> str:
    return f"Output fits a tilt of {plane.tilt:.0f}° and an azimuth of {plane.azimuth:.0f}°."


def _orientation_finding(site: Site, fitted: Plane) -> Finding:
    plant, said = site.site, _facing(fitted)
    if plant.azimuth is None or min(fitted.tilt, 90 if plant.tilt is None else plant.tilt) < 7:
        return Finding("azimuth", said)

    def angle_from_fitted(azimuth: float) -> float:
        return abs((azimuth - fitted.azimuth + 180) % 360 - 180)

    if angle_from_fitted(plant.azimuth) < 40:
        return Finding("azimuth", said)
    cause = "it is far off"
    if min(angle_from_fitted(plant.azimuth + 180), angle_from_fitted(-plant.azimuth)) < 40:
        turned = angle_from_fitted(plant.azimuth + 180) <= angle_from_fitted(-plant.azimuth)
        cause = "it looks flipped, " + ("as if counted from south" if turned else "east for west")
    return Finding(
        "azimuth",
        f"{said} site.azimuth is {plant.azimuth:g}: {cause}. Count clockwise from north.",
        True,
    )
