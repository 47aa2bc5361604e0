"""A site's inputs together, and how far one is from what the others tell of the same thing."""

import math
from collections.abc import Container, Sequence
from functools import cached_property, lru_cache

import numpy as np

from dayahead.facts.inputs import Input
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import BoolArray, FloatArray, known_mean, known_quantile
from dayahead.vetting.checks import SUSPICIOUS, Checks
from dayahead.vetting.habit import FEWEST_DAYS
from dayahead.vetting.past import FEWEST_HOURS, common_means
from dayahead.vetting.sheet import HOURS, Sheet

# The inputs that sit out, and so are nobody's peers.
Out = Container[Input]

# The inputs that forecast the output are one group of peers. Any other variable is its own.
OUTPUT = " output"
# Peers stay within so many spreads of each other. That of the output's logarithm is at least this.
PEER_SPREADS, OUTPUT_SPREAD = 7.0, 0.14
# A sensor is this much further from a forecast than another forecast is.
SENSOR_FACTOR = 1.5
# The meter bears out an input whose gap to it is under this strain.
BORNE_OUT = 0.25
# A miss of this many times the input's worst doubles the peers' strain. One such day may be a bad
# forecast, so it fails by itself only if it was within the second of failing anyway.
CONFIRMING, CONFIRMED_MARGIN = 2.0, 0.2
# Added to a share before a ratio is taken. Forecasts of a dull day differ by large factors.
DULL_SHARE = 0.1
BRIGHT_INDEX = 0.75
# Under cloud, the index varies through the day by over this share, and under the second is direct.
UNEVEN, CLOUDY_BEAM = 0.18, 0.3


class Panel:
    """The inputs of a site, each with its checks, as known from the `past` days.

    `included` are the series that the meter's reading includes.
    """

    def __init__(self, past: Sheet, kind: Kind, included: Sequence[Input]) -> None:
        self.past, self._kind, self.included = past, kind, included
        self.has_nights = kind.physics.has_nights
        self._checks: dict[Input, Checks] = {}
        self._groups: dict[Input, str] = {}

    def __getitem__(self, of: Input) -> Checks:
        if of not in self._checks:
            self._checks[of] = Checks(of, self.past, self._kind)
        return self._checks[of]

    def group(self, of: Input) -> str:
        """What the input's peers tell of; empty if it can have none."""
        if of not in self._groups:
            checks = self[of]
            # A sensor's wind is the site's own, and may be nothing like the forecast's.
            comparable = checks.nature.additive if of.role == "observed" else of.role != "beside"
            alike = checks.variable if checks.has_level and comparable else ""
            drives = checks.tells_of_cloud and sibling(of, "ghi") not in self.past.profiles
            output = (checks.tells_of_output or drives) and of.role != "observed"
            self._groups[of] = OUTPUT if output else alike
        return self._groups[of]

    def peers(self, of: Input, group: str, out: Out, sheet: Sheet) -> list[Input]:
        """Those of another feed, since one feed's inputs tend to fail together.

        A sensor fails more often than a forecast is far out, so it is no forecast's peer.
        """
        alike = (each for each in sheet.profiles if self.group(each) == group)
        fair = (each for each in alike if of.role == "observed" or each.role != "observed")
        return [each for each in fair if each.feed != of.feed and each not in out]

    def is_bright(self, peers: Sequence[Input], sheet: Sheet) -> BoolArray:
        return (known_mean(self._consensus(peers, sheet), -1) > BRIGHT_INDEX) & self.has_nights

    def cloudiness(self, of: Input, profile: FloatArray, sheet: Sheet) -> float:
        """From 1 to 2, for a dull forecast's marks of real cloud. A wrong scale leaves none."""
        if not self.has_nights:
            return 1.0
        found = in_high_sun(of, (), profile, sheet, "ghi", "direct_horizontal")
        if self[of].tells_of_cloud or (found and found[1].sum() < CLOUDY_BEAM * found[0].sum()):
            return 2.0
        return min(max(1.0, self[of].unevenness(profile, sheet) / UNEVEN), 2.0)

    def disagreement(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """The strain between the input and the median of its peers."""
        peers = self.peers(of, self.group(of), out, sheet)
        score = self._score(peers, of, profile, sheet)
        # A provider may know of an outage, or of snow, so weather is never too bright for one.
        if score > 0 and of.role != "provider" and any(each.role == "provider" for each in peers):
            score = self._score([e for e in peers if e.role != "provider"], of, profile, sheet)
        if self.group(of) != OUTPUT or not abs(score) > 1:
            return score / PEER_SPREADS
        if self._knows_better(of, profile, sheet, score):
            return 0.0
        strain = score / PEER_SPREADS
        # A plant often makes less than it is told, so only making more confirms the peers.
        if strain < 0 and self[of].outdone(*last_metered(of, profile, sheet)) > CONFIRMING:
            return max(2 * strain, min(-SUSPICIOUS, strain - CONFIRMED_MARGIN))
        return strain

    def _score(self, peers: list[Input], of: Input, profile: FloatArray, sheet: Sheet) -> float:
        """How many of its usual spreads the input lies above these peers."""
        if not peers:
            return math.nan
        checks, is_output = self[of], self.group(of) == OUTPUT

        def apart(ours: FloatArray, days: Sheet) -> FloatArray:
            told = self._tells(of, ours, days), self._consensus(peers, days)
            mean, theirs = common_means(*told, FEWEST_HOURS // 2)
            if checks.nature.additive:
                return mean - theirs
            return np.log((np.maximum(mean, 0) + DULL_SHARE) / (np.maximum(theirs, 0) + DULL_SHARE))

        def apart_when_bright(ours: FloatArray, days: Sheet) -> FloatArray:
            return np.where(self.is_bright(peers, days), apart(ours, days), np.nan)

        found = float(apart(profile, sheet))
        # A fault that began today shows only in the hours of the newer runs.
        if of.role != "observed" and not sheet.is_finished and (read := sheet.made > 0).any():
            ahead = np.where(np.arange(HOURS) > np.flatnonzero(read)[-1], profile, np.nan)
            found = max(found, float(apart(ahead, sheet)), key=abs)
        least = OUTPUT_SPREAD if is_output else checks.nature.least_spread
        least *= SENSOR_FACTOR if of.role == "observed" else 1
        habit = checks.habit(("peers", *peers), apart, least)
        score = habit.score(found) if habit.days >= FEWEST_DAYS else found / least / 2
        # It is dull days that widen the spread. Where the peers see no cloud, they are surer.
        if is_output and score < -1 and self.is_bright(peers, sheet):
            habit = checks.habit(("bright", *peers), apart_when_bright, least)
            if habit.days >= FEWEST_DAYS:
                return min(score, habit.score(found) / self.cloudiness(of, profile, sheet))
        return score

    def _knows_better(self, of: Input, profile: FloatArray, sheet: Sheet, score: float) -> bool:
        """Whether the meter bears the input out, or a provider may be allowing for snow."""
        snow = (values for each, values in sheet.profiles.items() if each.key.is_snow)
        if of.role == "provider" and score < 0 and any((values > 0).any() for values in snow):
            return True
        measured = (np.isfinite(sheet.made) & sheet.high).sum() > sheet.high.sum() / 2
        return bool(measured) and abs(self[of].gap(profile, sheet)) < BORNE_OUT

    def _tells(self, of: Input, profile: FloatArray, sheet: Sheet) -> FloatArray:
        """The profile in the terms of its group, with the input's own bias taken out."""
        checks = self[of]
        if self.group(of) == OUTPUT:
            usual = checks.usual_peak if self.has_nights else self._usual_output
            return checks.index(profile, sheet) / usual
        usual = checks.usual_mean
        return profile - usual if checks.nature.additive else profile / usual

    @cached_property
    def _usual_output(self) -> float:
        return float(np.nan_to_num(known_mean(np.abs(self.past.made).ravel()))) or 1.0

    def _told(self, group: str, sheet: Sheet) -> dict[Input, FloatArray]:
        if group not in sheet.told:
            inputs = [of for of in sheet.profiles if self.group(of) == group]
            sheet.told[group] = {of: self._tells(of, sheet.profiles[of], sheet) for of in inputs}
        return sheet.told[group]

    def _consensus(self, peers: Sequence[Input], sheet: Sheet) -> FloatArray:
        by_input, absent = self._told(self.group(peers[0]), sheet), sheet.clear * np.nan
        told = np.array([by_input.get(each, absent) for each in peers])
        if len(told) == 1:
            return told[0]
        return known_quantile(told.reshape(len(told), -1), 0.5).reshape(told.shape[1:])


def last_metered(of: Input, profile: FloatArray, sheet: Sheet) -> tuple[FloatArray, Sheet]:
    """A day with no readings yet goes by its eve, unless the input sat that out."""
    waits = not (sheet.is_finished or (sheet.high & np.isfinite(sheet.made + profile)).any())
    if waits and sheet.eve and of not in sheet.eve.faults:
        return sheet.eve.profile(of), sheet.eve
    return profile, sheet


def in_high_sun(
    of: Input, out: Out, profile: FloatArray, sheet: Sheet, *variables: str
) -> list[FloatArray]:
    """These variables of the input's own source, and the sun, in the high hours that have all."""
    inputs = [sibling(of, each) for each in variables]
    if any(each in out or each not in sheet.profiles for each in inputs):
        return []
    found = [profile if each == of else sheet.profiles[each] for each in inputs]
    hours = sheet.high & np.isfinite(sum(found))
    return [each[hours] for each in (*found, sheet.sun)] if hours.sum() >= 2 else []


@lru_cache(1024)
def sibling(of: Input, variable: str) -> Input:
    """Another variable of the same source."""
    return Input(of.role, of.key._replace(variable=variable).name)
