"""Score the forecasts of a finished day."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dayahead.basics.timeline import DAY, HOUR
from dayahead.calibrate.bands import coverage_80
from dayahead.combine.fading import errors_by_trust
from dayahead.facts import Issue, Outcome, Regime
from dayahead.facts.reports import RESIDUAL_PARTS
from dayahead.interfaces.kind import Kind
from dayahead.members.seasonal import SEASONAL
from dayahead.memory.library import PastDay
from dayahead.nowcast.regression import HORIZON
from dayahead.numerics.arrays import BoolArray, FloatArray, even_overlaps, regrouped
from dayahead.numerics.quantiles import median_of, score_of

# A member is scored only where it stood for most of the slots, so that errors compare fairly.
MIN_PRESENCE = 0.9
SAMPLE_SLOTS = 24


def score_day(past: PastDay, issues: Sequence[Issue]) -> Outcome | None:
    """Judge the day at every lead, by the issues up to its own, oldest first.

    At lead 1 that is by the day before's issue and its own together.
    """
    outcome = _score(past, [issue for issue in issues if issue.day >= past.day - 1])
    later = {}
    for issue in issues:
        part = issue.at_lead(past.day - issue.day)
        if part and part.lead > 1 and (found := _score(past, [part])):
            fields = {"members_kw": {}, "errors_by_trust_kw": _errors_by_trust(past, part)}
            later[part.lead] = found.replacing(**fields)
    return outcome and outcome.replacing(later=later)


def member_curves(issues: Sequence[Issue]) -> dict[str, list[FloatArray]]:
    """Each member's curve in each issue. Members come and go, and are NaN where one lacks them."""
    widths = {name: curve.shape[1] for i in issues for name, curve in i.members_kw.items()}
    return {
        name: [i.members_kw.get(name, np.full((len(i.value_kw), width), np.nan)) for i in issues]
        for name, width in widths.items()
    }


def _errors_by_trust(past: PastDay, issue: Issue) -> dict[Regime, FloatArray]:
    actual, seasonal = past.record.power_kw, median_of(issue.members_kw[SEASONAL])
    scored, has_weather = (past.clear > 0) & np.isfinite(actual + seasonal), issue.has_weather > 0
    curves = np.array([issue.level * issue.unfaded_kw, issue.level * seasonal, actual])
    regimes: dict[Regime, BoolArray] = {
        "weather": scored & has_weather,
        "any": scored & ~has_weather,
    }
    return {
        # In single precision, as it will come back from the store.
        regime: (errors_by_trust(*curves[:, slots]) * slots.mean()).astype("f4").astype(float)
        for regime, slots in regimes.items()
        if slots.any()
    }


def _score(past: PastDay, issues: Sequence[Issue]) -> Outcome | None:
    power, live, step = past.record.read_kw, past.clear > 0, past.kind.timeline.step
    places = [(past.times - issue.start) // step for issue in issues]
    covered = [
        live & np.isfinite(power) & (at >= 0) & (at < len(issue.value_kw))
        for issue, at in zip(issues, places, strict=True)
    ]
    if not any(slots.any() for slots in covered):
        return None

    def joined(parts: Iterable[FloatArray]) -> FloatArray:
        pieces = zip(parts, places, covered, strict=True)
        return np.concatenate([part[at[slots]] for part, at, slots in pieces])

    def gather(part: Callable[[Issue], FloatArray]) -> FloatArray:
        return joined(map(part, issues))

    actual = np.concatenate([power[slots] for slots in covered])
    times = np.concatenate([past.times[slots] for slots in covered])
    has_weather, error = (
        gather(lambda issue: issue.has_weather),
        gather(lambda issue: issue.value_kw) - actual,
    )
    level = gather(lambda issue: np.full(len(issue.value_kw), issue.level))
    blended = gather(lambda issue: issue.blended_kw)
    curves = {name: joined(parts) for name, parts in member_curves(issues).items()}
    # Bursts are in every member's error alike, and would hide which of them is the better.
    bursts = np.concatenate([(power - past.record.power_kw)[slots] for slots in covered])
    members = {name: median_of(curve) - actual + bursts for name, curve in curves.items()}
    # Snow is allowed for after the members, and persistence would win on every covered day.
    fair = np.full(len(actual), not past.record.snow)
    regimes: dict[Regime, BoolArray] = {"weather": fair & (has_weather > 0), "any": fair}

    published = gather(lambda issue: issue.quantiles_kw)
    # The first hours have a band of their own.
    later = times >= gather(lambda issue: np.full(len(issue.value_kw), issue.issued + HORIZON))

    ahead = slice(covered[0].sum() if issues[0].day < past.day else 0)
    # Per slot of the whole day, nights included, as the backtest reports it.
    per_slot = 1 / np.isfinite(power).sum()
    whole = ahead.stop >= MIN_PRESENCE * live.sum()
    sample = np.linspace(0, len(actual) - 1, min(len(actual), SAMPLE_SLOTS)).round().astype(int)
    residuals, within = np.empty(0), None
    if ahead.stop:
        quantiles = issues[0].quantiles_kw[places[0][covered[0]]]
        residuals, within = _residuals(quantiles, power, covered[0])
    return Outcome(
        day=past.day,
        model=issues[0].model,
        errors_kw={regime: _errors(members, error + bursts, at) for regime, at in regimes.items()},
        day_ahead_mae_kw=np.abs(error[ahead]).sum() * per_slot if ahead.stop else None,
        day_ahead_bias_kw=error[ahead].sum() * per_slot if ahead.stop else None,
        context=issues[0].context if ahead.stop else np.empty(0),
        energy_kwh=level[ahead] @ blended[ahead] * step / HOUR if whole else np.empty(0),
        energy_has_weather=bool(whole and has_weather[ahead].mean() > 0.5),
        snow=past.record.snow,
        actual_kwh=actual[ahead].sum() * step / HOUR,
        actual_kw=actual[sample],
        hours=(times % DAY // HOUR)[sample].astype(float),
        has_weather=has_weather[sample],
        level=level[sample],
        scale_kw=gather(lambda issue: issue.scale_kw)[sample],
        members_kw={name: curve[sample] for name, curve in curves.items()},
        blended_kw=blended[sample],
        residuals=residuals,
        within=within,
        coverage=_coverage(published[later], actual[later], has_weather[later] > 0, past.kind),
        limit_kw=issues[0].limit_kw,
    )


def _coverage(
    quantiles: FloatArray, actual: FloatArray, has_weather: BoolArray, kind: Kind
) -> dict[Regime, float]:
    regimes: dict[Regime, BoolArray] = {"weather": has_weather, "any": ~has_weather}
    size, has_nights = kind.capacity, kind.physics.has_nights
    return {
        regime: share
        for regime, at in regimes.items()
        if (share := coverage_80(quantiles[at] / size, actual[at] / size, has_nights)) is not None
    }


def _residuals(
    quantiles: FloatArray, power: FloatArray, covered: BoolArray
) -> tuple[FloatArray, float | None]:
    """The mean normal score in each part of the day, and the slots' variance about those."""
    scores = np.full(len(power), np.nan)
    wide = np.ptp(quantiles, axis=1) > 0.05 * np.ptp(quantiles, axis=1).max()
    scores[covered] = np.where(wide, np.clip(score_of(quantiles, power[covered]), -3, 3), np.nan)
    means, squares = regrouped(
        np.array([scores, scores**2]), even_overlaps(len(scores), RESIDUAL_PARTS)
    )
    spread = (squares - means**2)[np.isfinite(means)]
    return means, round(max(float(spread.mean()), 0), 4) if len(spread) else None


def _errors(
    members: dict[str, FloatArray], ensemble: FloatArray, slots: BoolArray
) -> dict[str, tuple[float, float]]:
    errors = {}
    for name, error in members.items():
        present = slots & np.isfinite(error)
        if present.any() and present.sum() >= MIN_PRESENCE * slots.sum():
            errors[name] = np.abs(error[present]).mean(), np.abs(ensemble[present]).mean()
    return errors
