"""The checks of one input against the others. They give strains, as those of `checks.py` do."""

import math
from collections.abc import Callable, Container, Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from dayahead.facts import THROTTLED
from dayahead.facts.inputs import Input
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import BoolArray, FloatArray, known_mean, known_quantile
from dayahead.vetting.checks import (
    CYCLE_CORRELATION,
    MOST_SPREADS,
    SKY_MARGIN,
    SUSPICIOUS,
    Check,
    Checks,
)
from dayahead.vetting.habit import FEWEST_DAYS
from dayahead.vetting.past import FEWEST_HOURS, common_means, is_still
from dayahead.vetting.sheet import HOURS, Sheet

Out = Container[Input]

# The inputs that forecast the output are one group of peers. Any other variable is its own.
OUTPUT = " output"
# Peers stay within so many spreads of each other. That of the output's logarithm is at least this.
PEER_SPREADS, OUTPUT_SPREAD = 7.0, 0.14
# The meter bears out an input whose gap to it is under this.
BORNE_OUT = 0.25
# Added to a share before a ratio is taken. Forecasts of a dull day differ by large factors.
DULL_SHARE = 0.1
# As shares of the clear sky's light, the beam can't exceed the global irradiance by the first, nor
# fall short of it by the second unless the sun gives less than the third, in W/m².
MOST_BEAM, MOST_DIFFUSE, LOW_SUN_W_M2 = 0.04, 0.85, 400.0
# A sky without cloud passes this share of the clear sky's light, give or take the second.
CLOUDLESS_INDEX, CLOUDLESS_MARGIN = 0.5, 0.08
# A cloudless day's index varies by less than this share, and a cloudy one's often by the second.
SMOOTH, UNEVEN = 0.12, 0.18
# Under cloud, less than this share of the light is direct.
CLOUDY_BEAM = 0.3
# It rains above so many mm a slot, or so many percent; and under this little cloud, in percent,
# for fewer hours than a shower's.
RAINY, LITTLE_CLOUD, SHOWER_HOURS = {"precipitation": 0.2, "precipitation_probability": 45}, 35, 6
# A strain of 1 is this gain in correlation from moving a feed's cycles, which must then match well.
MOST_GAIN, GOOD_MATCH = 0.6, 0.8
# The meter and what it includes may miss what a plant can make by this share of capacity.
IMBALANCE_SPREAD = 0.002
# A meter that has stood still for these last hours is the one to blame for that.
STUCK_HOURS = 3
# A day is bright at this index, and a flag was reliable if so many bright days had it.
BRIGHT_INDEX, FLAGGED_SHARE = 0.75, 0.9
# Haze can keep a flag off for two bright days, so this strain takes a third.
UNFLAGGED = 0.7


class Panel:
    """The inputs of a site, each with its checks, as known from the `past` days.

    `included` are the series that the meter's reading includes.
    """

    def __init__(self, past: Sheet, kind: Kind, included: Sequence[Input]) -> None:
        self._past, self._kind, self._physics, self.included = past, kind, kind.physics, included
        # Those that the meter includes have an alarm of their own when they fall silent.
        self.beside = [of for of in past.profiles if of.role == "beside" and of not in included]
        self._checks: dict[Input, Checks] = {}
        self._groups: dict[Input, str] = {}

    def __getitem__(self, of: Input) -> Checks:
        if of not in self._checks:
            self._checks[of] = Checks(of, self._past, self._kind)
        return self._checks[of]

    def by_itself(self, of: Input) -> dict[str, Check]:
        """The checks that can fail the input whatever its peers say."""
        # The balance judges these. A load may do anything, so long as it is measured right.
        if of in self.included and self._physics.has_nights:
            return {}
        checks = self[of].own | {"repeats": partial(self._repeats, of)}
        return (
            checks | {"meter": partial(self._unlike_meter, of)}
            if self[of].tells_of_output
            else checks
        )

    def among_peers(self, of: Input, out: Out) -> dict[str, Check]:
        """The checks that suit the input. Those that are `out` are nobody's peers."""
        variable, sunny = of.key.variable, self._physics.has_nights
        suited: dict[str, tuple[bool, Callable[..., float]]] = {
            "peers": (bool(self._group(of)), self._disagreement),
            "beam": (sunny and variable in ("ghi", "direct_horizontal"), self._beam),
            "cloud": (sunny and variable in ("ghi", "cloud_cover"), self._cloud),
            "rain": (variable == "cloud_cover", self._rain),
            "cycle": (self[of].has_cycle and of.role == "forecast", self._out_of_phase),
            "balance": (sunny and of in self.included, self._imbalance),
            "flag": (sunny and variable == THROTTLED, self._unflagged),
        }
        return {name: partial(check, of, out) for name, (suits, check) in suited.items() if suits}

    def _cloudiness(self, of: Input, profile: FloatArray, sheet: Sheet) -> float:
        """From 1 to 2, for a dull forecast's marks of cloud: an uneven index, and little beam."""
        if not self._physics.has_nights:
            return 1.0
        found = self._of_feed(of, (), profile, sheet, "ghi", "direct_horizontal")
        if self[of].tells_of_cloud or (found and found[1].sum() < CLOUDY_BEAM * found[0].sum()):
            return 2.0
        return min(max(1.0, self[of].unevenness(profile, sheet) / UNEVEN), 2.0)

    def is_on_time(self, of: Input, sheet: Sheet) -> bool:
        """Whether an input that is in shows that its feed's clock is right."""
        checks, profile = self[of], sheet.profiles[of]
        if checks.follows_sun:
            return bool(np.nansum(profile) > 0)
        return checks.has_cycle and bool(checks.matches(profile)[0] > CYCLE_CORRELATION)

    def _repeats(self, of: Input, profile: FloatArray, sheet: Sheet) -> float:
        """The day before again. One minor variable of a coarse feed may be so by chance."""
        if not self[of].repeats(profile, sheet):
            return 0.0
        feed = (each for each in sheet.profiles if each.feed == of.feed and each != of)
        others = any(self[each].repeats(sheet.profiles[each], sheet) for each in feed)
        return 1.0 if others or self._group(of) == OUTPUT else SUSPICIOUS

    def _unlike_meter(self, of: Input, profile: FloatArray, sheet: Sheet) -> float:
        """Unusual, while the plant is not. A day with no readings yet goes by its eve's."""
        checks, eve = self[of], sheet.eve
        if not abs(departure := checks.departure(profile, sheet)) > BORNE_OUT:
            return 0.0
        if math.isnan(gap := checks.gap(profile, sheet)) and eve and not sheet.is_finished:
            if of in eve.faults:
                return 0.0
            profile, sheet = eve.profile(of), eve
            gap = checks.gap(profile, sheet)
        if not gap * departure > 0:
            return 0.0
        strain = math.copysign(min(abs(gap), abs(departure), SUSPICIOUS), gap)
        return strain / self._cloudiness(of, profile, sheet) if gap < 0 else strain

    def _group(self, of: Input) -> str:
        if of not in self._groups:
            past = self[of]
            # A sensor's wind is the site's own, and may be nothing like the forecast's.
            comparable = past.nature.additive if of.role == "observed" else of.role != "beside"
            alike = past.variable if past.has_level and comparable else ""
            drives = past.tells_of_cloud and _sibling(of, "ghi") not in self._past.profiles
            output = (past.tells_of_output or drives) and of.role != "observed"
            self._groups[of] = OUTPUT if output else alike
        return self._groups[of]

    def _tells(self, of: Input, profile: FloatArray, sheet: Sheet) -> FloatArray:
        """The profile in the terms of its group, with the input's own bias taken out."""
        past = self[of]
        if self._group(of) == OUTPUT:
            index = past.index(profile, sheet)
            return index / (past.usual_peak if self._physics.has_nights else self._usual_output)
        usual = float(known_mean(past.usual))
        return profile - usual if past.nature.additive else profile / usual

    @cached_property
    def _usual_output(self) -> float:
        return float(np.nan_to_num(known_mean(np.abs(self._past.made).ravel()))) or 1.0

    def _told(self, group: str, sheet: Sheet) -> dict[Input, FloatArray]:
        if group not in sheet.told:
            inputs = [each for each in sheet.profiles if self._group(each) == group]
            sheet.told[group] = {e: self._tells(e, sheet.profiles[e], sheet) for e in inputs}
        return sheet.told[group]

    def _peers(self, group: str, sheet: Sheet, of: Input, out: Out) -> list[Input]:
        """Those of another feed, since one feed's inputs tend to fail together.

        A sensor fails more often than a forecast is far out, so it is no forecast's peer.
        """
        others = (
            each for each in self._told(group, sheet) if each not in out and each.feed != of.feed
        )
        return [each for each in others if of.role == "observed" or each.role != "observed"]

    def _consensus(self, peers: Sequence[Input], sheet: Sheet) -> FloatArray:
        by_input, absent = self._told(self._group(peers[0]), sheet), sheet.clear * np.nan
        told = np.array([by_input.get(each, absent) for each in peers])
        if len(told) == 1:
            return told[0]
        return known_quantile(told.reshape(len(told), -1), 0.5).reshape(told.shape[1:])

    def _disagreement(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        peers = self._peers(self._group(of), sheet, of, out)
        strain = self._apart_from(peers, of, profile, sheet)
        # A provider may know of an outage, or of snow, so weather is never too bright for one.
        if strain > 0 and of.role != "provider" and any(each.role == "provider" for each in peers):
            weather = [each for each in peers if each.role != "provider"]
            return self._apart_from(weather, of, profile, sheet)
        return strain

    def _apart_from(
        self, peers: list[Input], of: Input, profile: FloatArray, sheet: Sheet
    ) -> float:
        if not peers:
            return math.nan
        group = self._group(of)
        past = self[of]

        def apart(ours: FloatArray, days: Sheet) -> FloatArray:
            told = self._tells(of, ours, days), self._consensus(peers, days)
            mean, theirs = common_means(*told, FEWEST_HOURS // 2)
            if past.nature.additive:
                return mean - theirs
            return np.log((np.maximum(mean, 0) + DULL_SHARE) / (np.maximum(theirs, 0) + DULL_SHARE))

        least = OUTPUT_SPREAD if group == OUTPUT else past.nature.least_spread
        least *= 1.5 if of.role == "observed" else 1
        habit, found = past.habit(f"peers {peers}", apart, least), float(apart(profile, sheet))
        # A fault that began today shows only in the hours of the newer runs.
        if of.role != "observed" and not sheet.is_finished and (read := sheet.made > 0).any():
            ahead = np.where(np.arange(HOURS) > np.flatnonzero(read)[-1], profile, np.nan)
            found = max(found, float(apart(ahead, sheet)), key=abs)
        score = habit.score(found) if habit.days >= FEWEST_DAYS else found / least / 2
        # It is dull days that widen the spread. Where the peers see no cloud, they are surer.
        if group == OUTPUT and score < -1 and self._is_bright(peers, sheet):

            def when_bright(ours: FloatArray, days: Sheet) -> FloatArray:
                return np.where(self._is_bright(peers, days), apart(ours, days), np.nan)

            habit = past.habit(f"bright {peers}", when_bright, least)
            if habit.days >= FEWEST_DAYS:
                score = min(score, habit.score(found) / self._cloudiness(of, profile, sheet))
        if group == OUTPUT and abs(score) > 1 and self._may_know_better(of, profile, sheet, score):
            return 0.0
        return score / PEER_SPREADS

    def _is_bright(self, peers: Sequence[Input], sheet: Sheet) -> BoolArray:
        bright = known_mean(self._consensus(peers, sheet), -1) > BRIGHT_INDEX
        return bright & self._physics.has_nights

    def _may_know_better(self, of: Input, profile: FloatArray, sheet: Sheet, score: float) -> bool:
        """Whether the meter bears the input out, or a provider may be allowing for snow."""
        snow = (v for each, v in sheet.profiles.items() if each.key.is_snow)
        if of.role == "provider" and score < 0 and any((values > 0).any() for values in snow):
            return True
        measured = (np.isfinite(sheet.made) & sheet.high).sum() > sheet.high.sum() / 2
        return bool(measured) and abs(self[of].gap(profile, sheet)) < BORNE_OUT

    def _out_of_phase(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """A feed's daily cycles have moved by the same hours on two days. A front lasts one."""
        feed, eve = [each for each in sheet.profiles if each.feed == of.feed], sheet.eve
        sunny = (each for each in feed if self[each].follows_sun and each not in out)
        if eve is None or any(self.is_on_time(each, sheet) for each in sunny):
            return 0.0
        cycles = [each for each in feed if self[each].has_cycle]
        days = [[profile if e == of else sheet.profiles[e], eve.profile(e)] for e in cycles]
        matches = [
            self[each].matches(np.array(both)) for each, both in zip(cycles, days, strict=True)
        ]
        mean = np.mean(matches, axis=(0, 1))
        gain = mean.max() - mean[0] - 2 * max(GOOD_MATCH - mean.max(), 0)
        return max(float(gain), 0) / MOST_GAIN / (1 if len(cycles) > 1 else 1.5)

    def _of_feed(
        self, of: Input, out: Out, profile: FloatArray, sheet: Sheet, *variables: str
    ) -> list[FloatArray]:
        """These variables of the input's own source, and the sun, in the high hours of all."""
        inputs = [_sibling(of, each) for each in variables]
        if any(each in out or each not in sheet.profiles for each in inputs):
            return []
        found = [profile if each == of else sheet.profiles[each] for each in inputs]
        hours = sheet.high & np.isfinite(sum(found))
        return [each[hours] for each in (*found, sheet.sun)] if hours.sum() >= 2 else []

    def _beam(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """Global irradiance is the beam plus the diffuse light, which is never very much."""
        if not (found := self._of_feed(of, out, profile, sheet, "ghi", "direct_horizontal")):
            return math.nan
        ghi, beam, sun = found
        if (diffuse := float((ghi - beam).sum() / sun.sum())) < 0:
            return -diffuse / MOST_BEAM
        return SUSPICIOUS * (diffuse > MOST_DIFFUSE and sun.max() > LOW_SUN_W_M2)

    def _cloud(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """No cloud, and yet little light. If the light is even, it is the light that is wrong."""
        if not (found := self._of_feed(of, out, profile, sheet, "ghi", "cloud_cover")):
            return math.nan
        ghi, cover, sun = found
        lacking = float(((1 - cover / 100) * CLOUDLESS_INDEX - ghi / sun).mean())
        if lacking <= 0 or ((ghi / sun).std() < SMOOTH * (ghi / sun).mean()) != (
            of.key.variable == "ghi"
        ):
            return 0.0
        return lacking / CLOUDLESS_MARGIN

    def _rain(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """Rain, all of it from a sky with little cloud."""
        rainy = np.zeros(HOURS, bool)
        for variable, least in RAINY.items():
            if (rain := _sibling(of, variable)) in sheet.profiles and rain not in out:
                rainy |= sheet.profiles[rain] > least
        cloudless = profile[rainy] < LITTLE_CLOUD
        return float(cloudless.sum() / SHOWER_HOURS) if cloudless.all() else 0.0

    def _imbalance(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """With all that the meter includes, the plant makes nothing at night, and never less."""
        others = [each for each in self.included if each != of]
        last = sheet.read[sheet.read == sheet.read][-STUCK_HOURS:]
        # But a battery may well hold it at zero.
        if any(each in out for each in others) or (last.any() and is_still(last, STUCK_HOURS)):
            return math.nan

        def missed(ours: FloatArray, days: Sheet) -> FloatArray:
            made = days.read + ours + sum(map(days.profile, others))
            beyond = np.maximum(np.maximum(made - SKY_MARGIN * ~days.dark, -made), 0)
            return common_means(beyond, made, FEWEST_HOURS // 2)[0]

        habit = self[of].habit("balance", missed, IMBALANCE_SPREAD)
        if habit.days < FEWEST_DAYS:
            return math.nan
        return max(habit.score(float(missed(profile, sheet))), 0) / MOST_SPREADS

    def _unflagged(self, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
        """No throttling on a bright day, in the hours in which bright days have always had it."""
        if np.nansum(profile) > 0 or not (peers := self._peers(OUTPUT, sheet, of, out)):
            return 0.0
        bright = self[of].rows[self._is_bright(peers, self._past)][:, profile == profile]
        flagged = np.nansum(bright[np.isfinite(bright).any(axis=1)], axis=1) >= 1
        reliable = len(flagged) >= FEWEST_DAYS and flagged.mean() >= FLAGGED_SHARE
        return UNFLAGGED * bool(reliable and self._is_bright(peers, sheet))


@lru_cache(1024)
def _sibling(of: Input, variable: str) -> Input:
    return Input(of.role, of.key._replace(variable=variable).name)
