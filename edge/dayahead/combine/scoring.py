"""Score the forecasts of a finished day."""

import numpy as np

from dayahead.arrays import BoolArray, FloatArray
from dayahead.facts import Issue, Outcome, Regime
from dayahead.features.library import PastDay
from dayahead.quantiles import median_of

# A member is scored only where it stood for most of the slots, so that errors compare fairly.
MIN_PRESENCE = 0.9
SAMPLE_SLOTS = 32


def score_day(past: PastDay, issues: list[Issue], step: int) -> Outcome | None:
    """Judge the day by the issues that covered it: the day before's, and its own."""
    live = (past.clear > 0) & np.isfinite(past.record.power_kw)
    parts = []
    for issue in issues:
        places = (past.times - issue.start) // step
        covered = live & (places >= 0) & (places < len(issue.value_kw))
        parts.append((issue, places[covered], past.record.power_kw[covered]))
    if not sum(len(places) for _, places, _ in parts):
        return None

    def gather(field: str) -> FloatArray:
        return np.concatenate([getattr(issue, field)[places] for issue, places, _ in parts])

    actual = np.concatenate([power for _, _, power in parts])
    informed, ensemble = gather("informed"), gather("value_kw") - actual
    members = {
        name: np.concatenate([median_of(issue.members_kw[name])[at] for issue, at, _ in parts])
        - actual
        for name in issues[0].members_kw
    }
    regimes: dict[Regime, BoolArray] = {"weather": informed > 0, "any": informed >= 0}
    ahead = [issue.value_kw[at] - power for issue, at, power in parts if issue.day < past.day]
    # Per slot of the whole day, nights included, as the backtest reports it.
    slots = np.isfinite(past.record.power_kw).sum()
    known = bool(ahead) and len(ahead[0]) > 0
    sample = np.linspace(0, len(actual) - 1, min(len(actual), SAMPLE_SLOTS)).round().astype(int)
    return Outcome(
        day=past.day,
        model=issues[0].model,
        errors_kw={regime: _errors(members, ensemble, at) for regime, at in regimes.items()},
        day_ahead_mae_kw=np.abs(ahead[0]).sum() / slots if known else None,
        day_ahead_bias_kw=ahead[0].sum() / slots if known else None,
        actual_kw=actual[sample],
        informed=informed[sample],
        scale_kw=gather("scale_kw")[sample],
        blended_kw=gather("blended_kw")[sample],
    )


def _errors(
    members: dict[str, FloatArray], ensemble: FloatArray, slots: BoolArray
) -> dict[str, tuple[float, float]]:
    errors = {}
    for name, error in members.items():
        present = slots & np.isfinite(error)
        if present.any() and present.sum() >= MIN_PRESENCE * slots.sum():
            errors[name] = np.abs(error[present]).mean(), np.abs(ensemble[present]).mean()
    return errors
