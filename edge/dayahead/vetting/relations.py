"""The checks that read more than one input, and the choice of all checks for an input.

They give strains, as those of `checks.py` do.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dayahead.basics.series import OF_THE_RING
from dayahead.facts import BATTERY, THROTTLED
from dayahead.facts.inputs import Input
from dayahead.numerics.arrays import FloatArray, ratio
from dayahead.vetting.checks import MOST_SPREADS, SKY_MARGIN, SUSPICIOUS, Check
from dayahead.vetting.habit import FEWEST_DAYS
from dayahead.vetting.past import FEWEST_HOURS, common_means, is_still
from dayahead.vetting.peers import BORNE_OUT, OUTPUT, Out, Panel, in_high_sun, last_metered, sibling
from dayahead.vetting.sheet import HOURS, Sheet

# As shares of the clear sky's light, the beam can't exceed the global irradiance by the first, nor
# fall short of it by the second unless the sun gives less than the third, in W/m².
MOST_BEAM, MOST_DIFFUSE, LOW_SUN_W_M2 = 0.04, 0.85, 400.0
# No one of nine points lies further from their mean than this many standard deviations.
MOST_SPREADS_OFF = 8**0.5
# A sky without cloud passes this share of the clear sky's light, give or take the second; and its
# index varies through the day by less than the third.
CLOUDLESS_INDEX, CLOUDLESS_MARGIN, SMOOTH = 0.5, 0.08, 0.12
# It rains above so many mm a slot, or so many percent; and under this little cloud, in percent,
# for no more hours than showers do.
RAINY, LITTLE_CLOUD, SHOWER_HOURS = {"precipitation": 0.2, "precipitation_probability": 45}, 35, 8
# A strain of 1 is this gain in correlation from moving a feed's cycles, which must then match well.
MOST_GAIN, GOOD_MATCH = 0.6, 0.8
# The meter and what it includes may miss what a plant can make by this share of capacity.
IMBALANCE_SPREAD = 0.002
# A strain of 1 is this many times the meter's day. Solar behind the meter may feed a part unseen.
MOST_BEYOND, WITH_GENERATION = 0.4, 30.0
# A meter that has stood still for these last hours is the one to blame for that.
STUCK_HOURS = 3
# A flag was reliable if this share of the bright days had it. Haze can keep it off for two, so
# its strain is one that takes a third day.
FLAGGED_SHARE, UNFLAGGED = 0.9, 0.7


def by_itself(panel: Panel, of: Input) -> dict[str, Check]:
    """The checks that can fail the input whatever its peers say."""
    # The balance judges these. A load may do anything, so long as it is measured right.
    if of in panel.included and panel.has_nights:
        return {}
    if of.key.variable in OF_THE_RING:
        return {}  # they are of our making, from points whose mean is judged
    # A charger or a heater may do anything too, but no more than the meter that it is behind.
    if of in panel.included and of.name != BATTERY:
        return {"part": partial(_beyond_meter, panel)}
    checks = panel[of].own | {"repeats": partial(_repeats, panel, of)}
    if of.role == "forecast" and panel[of].has_level and panel[of].nature.additive:
        checks["leap"] = panel[of].leap
    if panel[of].tells_of_output:
        checks["meter"] = partial(_unlike_meter, panel, of)
    return checks


def among_peers(panel: Panel, of: Input, out: Out) -> dict[str, Check]:
    """The checks that the input may fail through another's fault."""
    variable, sunny = of.key.variable, panel.has_nights
    suited: dict[str, tuple[bool, Callable[..., float]]] = {
        "peers": (bool(panel.group(of)), Panel.disagreement),
        "beam": (sunny and variable in ("ghi", "direct_horizontal"), _beam),
        "cloud": (sunny and variable in ("ghi", "cloud_cover"), _cloud),
        "rain": (variable == "cloud_cover", _rain),
        "cycle": (panel[of].has_cycle and of.role == "forecast", _out_of_phase),
        "balance": (sunny and of in panel.included, _imbalance),
        "flag": (sunny and variable == THROTTLED, _unflagged),
    }
    return {n: partial(check, panel, of, out) for n, (suits, check) in suited.items() if suits}


def _repeats(panel: Panel, of: Input, profile: FloatArray, sheet: Sheet) -> float:
    """The day before again. One minor variable of a coarse feed may be so by chance."""
    if not panel[of].repeats(profile, sheet):
        return 0.0
    feed = (each for each in sheet.profiles if each.feed == of.feed and each != of)
    others = any(panel[each].repeats(sheet.profiles[each], sheet) for each in feed)
    return 1.0 if others or panel.group(of) == OUTPUT else SUSPICIOUS


def _unlike_meter(panel: Panel, of: Input, profile: FloatArray, sheet: Sheet) -> float:
    """Unusual, while the plant is not."""
    checks = panel[of]
    if not abs(departure := checks.departure(profile, sheet)) > BORNE_OUT:
        return 0.0
    profile, sheet = last_metered(of, profile, sheet)
    if not (gap := checks.gap(profile, sheet)) * departure > 0:
        return 0.0
    strain = math.copysign(min(abs(gap), abs(departure), SUSPICIOUS), gap)
    return strain / panel.cloudiness(of, profile, sheet) if gap < 0 else strain


def _beam(_: Panel, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
    """Global irradiance is the beam plus the diffuse light, which is never very much."""
    if not (found := in_high_sun(of, out, profile, sheet, "ghi", "direct_horizontal")):
        return math.nan
    ghi, beam, sun = found
    if (diffuse := float((ghi - beam).sum() / sun.sum())) < 0:
        # The beam may be the middle point's, beside a mean over the points around it.
        spread = np.nansum(sheet.profile(Input(of.role, OF_THE_RING[0]))[sheet.high]) / sun.sum()
        return -diffuse / (MOST_BEAM + MOST_SPREADS_OFF * spread)
    return SUSPICIOUS * (diffuse > MOST_DIFFUSE and sun.max() > LOW_SUN_W_M2)


def _cloud(_: Panel, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
    """No cloud, and yet little light. If the light is even, it is the light that is wrong."""
    if not (found := in_high_sun(of, out, profile, sheet, "ghi", "cloud_cover")):
        return math.nan
    ghi, cover, sun = found
    index = ghi / sun
    lacking = float(((1 - cover / 100) * CLOUDLESS_INDEX - index).mean())
    blamed = "ghi" if index.std() < SMOOTH * index.mean() else "cloud_cover"
    return max(lacking, 0) / CLOUDLESS_MARGIN * (of.key.variable == blamed)


def _rain(_: Panel, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
    """Rain, all of it from a sky with little cloud."""
    rainy = np.zeros(HOURS, bool)
    for variable, least in RAINY.items():
        if (rain := sibling(of, variable)) in sheet.profiles and rain not in out:
            rainy |= sheet.profiles[rain] > least
    cloudless = profile[rainy] < LITTLE_CLOUD
    return float(cloudless.sum() / SHOWER_HOURS) if cloudless.all() else 0.0


def _out_of_phase(panel: Panel, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
    """A feed's daily cycles have moved by the same hours on two days. A front lasts one."""
    feed, eve = [each for each in sheet.profiles if each.feed == of.feed], sheet.eve
    sunny = (each for each in feed if panel[each].follows_sun and each not in out)
    if eve is None or any(panel[each].is_on_time(sheet) for each in sunny):
        return 0.0
    today = {**sheet.profiles, of: profile}
    cycles = [each for each in feed if panel[each].has_cycle]
    matches = [panel[each].matches(np.array([today[each], eve.profile(each)])) for each in cycles]
    mean = np.mean(matches, axis=(0, 1))
    gain = mean.max() - mean[0] - 2 * max(GOOD_MATCH - mean.max(), 0)
    # One variable alone has more such days by chance.
    return max(float(gain), 0) / MOST_GAIN / (1 if len(cycles) > 1 else 1.5)


def _imbalance(panel: Panel, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
    """With all that the meter includes, the plant makes nothing at night, and never less."""
    others = [each for each in panel.included if each != of]
    last = sheet.read[sheet.read == sheet.read][-STUCK_HOURS:]
    # A battery may well hold the meter at zero, but at nothing else.
    if any(each in out for each in others) or (last.any() and is_still(last, STUCK_HOURS)):
        return math.nan

    def missed(ours: FloatArray, days: Sheet) -> FloatArray:
        made = days.read + ours + sum(map(days.profile, others))
        beyond = np.maximum(np.maximum(made - SKY_MARGIN * ~days.dark, -made), 0)
        return common_means(beyond, made, FEWEST_HOURS // 2)[0]

    habit = panel[of].habit("balance", missed, IMBALANCE_SPREAD)
    if habit.days < FEWEST_DAYS:
        return math.nan
    return max(habit.score(float(missed(profile, sheet))), 0) / MOST_SPREADS


def _beyond_meter(panel: Panel, profile: FloatArray, sheet: Sheet) -> float:
    """What a load's part has over the meter, or under nothing, against the meter's own day."""
    beyond = np.fmax(np.fmax(profile - np.maximum(sheet.read, 0), -profile), 0).sum()
    generates = (panel.past.read < 0).any() or (sheet.read < 0).any()
    read = np.abs(sheet.read[profile == profile])
    return float(ratio(beyond, np.nansum(read))) / (WITH_GENERATION if generates else MOST_BEYOND)


def _unflagged(panel: Panel, of: Input, out: Out, profile: FloatArray, sheet: Sheet) -> float:
    """No throttling on a bright day, in the hours in which bright days have always had it."""
    if np.nansum(profile) > 0 or sheet.runs_free:
        return 0.0
    if not (peers := panel.peers(of, OUTPUT, out, sheet)):
        return 0.0
    bright = panel[of].rows[panel.is_bright(peers, panel.past)][:, profile == profile]
    flagged = np.nansum(bright[np.isfinite(bright).any(axis=1)], axis=1) >= 1
    reliable = len(flagged) >= FEWEST_DAYS and flagged.mean() >= FLAGGED_SHARE
    return UNFLAGGED * bool(reliable and panel.is_bright(peers, sheet))
