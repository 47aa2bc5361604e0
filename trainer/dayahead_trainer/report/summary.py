"""The report's first three sentences: how good the forecast is, what limits it, and what to do."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.report.evidence import Evidence
from dayahead_trainer.scores import ENSEMBLE

# With less of the scored time under a weather forecast, that is what limits it.
ENOUGH_COVERAGE = 0.9
# A controller has learned most of what it can by then.
SETTLED_DAYS = 90
# A bias of this share of the error is worth mending before anything else.
NOTABLE_BIAS = 0.4
WORST_SHARE = 0.1


def summary(evidence: Evidence) -> tuple[str, str, str]:
    return _how_good(evidence), *_limit_and_remedy(evidence)


def _how_good(evidence: Evidence) -> str:
    rows = evidence.comparison
    scores, size = rows.scores()[ENSEMBLE], np.abs(rows.actual).mean()
    amount = {"generation": "the energy made", "load": "the energy used"}.get(rows.kind.role)
    miss = f"{scores.mae * rows.kind.capacity:.3g} {rows.kind.unit}"
    miss = f"{scores.mae / size:.0%} of {amount}" if amount and size > 0 else miss
    said = f"On average the forecast was off by {miss}"
    if scores.skill is not None:
        side = "less" if scores.skill >= 0 else "more"
        said += f", which is {abs(scores.skill):.0%} {side} than if it had repeated the last days"
    if scores.coverage_80 is not None:
        said += f", and its 80% band held {scores.coverage_80:.0%} of the readings"
    return f"{said}."


def _limit_and_remedy(evidence: Evidence) -> tuple[str, str]:
    rows, manifest = evidence.comparison, evidence.manifest
    scores, coverage = rows.scores()[ENSEMBLE], rows.has_weather[rows.live].mean()
    if manifest and manifest.warnings:
        return (
            "Training found something amiss with the site or its history, as it says below.",
            "Run dayahead check, mend what it names, and train again.",
        )
    if not coverage and rows.kind.role != "price":
        return (
            "It had no weather forecast, so could go only by the days before.",
            "Give it one: dayahead weather fetches past and live forecasts.",
        )
    if 0 < coverage < ENOUGH_COVERAGE:
        return (
            f"It had no weather forecast for {1 - coverage:.0%} of the time.",
            "Find out why the weather feed has gaps.",
        )
    if evidence.site.portfolio:
        return "It is as good as its plants' forecasts.", "Look at the report of each of those."
    if (days := len(evidence.labels)) < SETTLED_DAYS and not manifest:
        return (
            f"It has no bundle, and has learned from only {days} days so far.",
            "Let it run for a few months, or give it a head start with dayahead train.",
        )
    if abs(scores.bias) > NOTABLE_BIAS * scores.mae:
        return (
            f"Much of the error is on one side: it ran too {'high' if scores.bias > 0 else 'low'}.",
            "Run dayahead check to see whether the site has changed, and then train again.",
        )
    return _by_worst_days(evidence, rows.daily_errors(ENSEMBLE))


def _by_worst_days(evidence: Evidence, errors: FloatArray) -> tuple[str, str]:
    count = max(round(WORST_SHARE * len(errors)), 1)
    share = np.sort(errors)[-count:].sum() / max(errors.sum(), 1e-12)
    worst = f"the worst {count} of {len(errors)} days hold {share:.0%} of the error"
    if evidence.simulated_forecast_noise is not None:
        return (
            f"Its weather was simulated, and {worst}.",
            "Test it on real forecasts, which the command “dayahead weather history” downloads.",
        )
    said = f"No fault shows in its inputs or its bias, and {worst}."
    inputs = evidence.manifest.inputs.forecast if evidence.manifest else ()
    several = len(evidence.site.weather.models) > 1 or any(key_of(name).source for name in inputs)
    if evidence.comparison.kind.role == "generation" and not several:
        return said, "Such days mostly follow a wrong weather forecast, so add a second source."
    return said, "Look at the worst days below for a cause that the forecast could be told of."
