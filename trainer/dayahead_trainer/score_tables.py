"""Scores as rows of text, for the terminal and the report."""

import numpy as np

from dayahead.bundle.manifest import Scores
from dayahead.kinds import kind_of
from dayahead.members.providers import PROVIDER_PREFIX
from dayahead.members.seasonal import SEASONAL
from dayahead.numerics.quantiles import median_of
from dayahead.site import Site
from dayahead_trainer.scores import ENSEMBLE, Comparison


def cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def score_rows(scores: dict[str, Scores]) -> list[list[str]]:
    relative = any(s.mape for s in scores.values())
    rows = [
        [
            "",
            "slots",
            "MAE",
            "RMSE",
            "bias",
            "pinball",
            "coverage 80",
            "skill",
            *["MAPE"] * relative,
        ]
    ]
    digits = digits_for(max((s.mae for s in scores.values()), default=0))
    for name, s in scores.items():
        errors = [
            cell(s.mae, digits),
            cell(s.rmse, digits),
            cell(s.bias, f"+{digits}"),
            cell(s.pinball, digits),
        ]
        shares = [
            cell(s.coverage_80, ".3f"),
            cell(s.skill, "+.3f"),
            *[cell(s.mape, ".2%")] * relative,
        ]
        rows.append([name, str(s.slots), *errors, *shares])
    return rows


def digits_for(error: float) -> str:
    return ".5f" if error < 1 else ".3f" if error < 1000 else ".0f"


def error_units(site: Site) -> str:
    unit = (
        "shares of capacity"
        if site.site.capacity_kw
        else f"in the series' unit ({kind_of(site).unit})"
    )
    return f"Errors are {unit}. Skill is 1 - MAE / persistence's MAE."


def hours_ahead_rows(comparison: Comparison, step: int) -> list[list[str]]:
    errors = comparison.by_hours_ahead(step)
    rows = [["RMSE by lead", *errors]]
    for hour, found in enumerate(zip(*errors.values(), strict=True)):
        if np.isfinite(found[0]):
            rows.append(
                [f"{hour} to {hour + 1} h", *(cell(error, digits_for(found[0])) for error in found)]
            )
    return rows


def day_rows(days: dict[int, Comparison]) -> list[list[str]]:
    """A row for each day ahead. `weather` is the share of its slots that had a forecast."""
    rows = [["day", "weather", "MAE", "bias", "pinball", "coverage 80", "seasonal MAE"]]
    for lead, comparison in days.items():
        scores = comparison.scores()
        own, usual = scores[ENSEMBLE], scores.get(SEASONAL)
        digits = digits_for(own.mae)
        rows.append(
            [
                "tomorrow" if lead == 1 else f"day {lead}",
                f"{comparison.has_weather[comparison.live].mean():.0%}",
                cell(own.mae, digits),
                cell(own.bias, f"+{digits}"),
                cell(own.pinball, digits),
                cell(own.coverage_80, ".3f"),
                cell(usual.mae if usual else None, digits),
            ]
        )
    return rows


def provider_rows(comparison: Comparison) -> list[list[str]]:
    """A row for each provider, beside our own forecast of the slots that it covered."""
    rows = [["provider", "slots covered", "its MAE", "our MAE", "its over ours", "its bias"]]
    for member, curve in comparison.members.items():
        covered = np.isfinite(theirs := median_of(curve) - comparison.actual)
        if member.startswith(PROVIDER_PREFIX) and covered[comparison.live].any():
            its, ours = (
                np.abs(e[covered]).mean() for e in (theirs, comparison.value - comparison.actual)
            )
            rows.append(
                [
                    member.removeprefix(PROVIDER_PREFIX),
                    f"{covered[comparison.live].mean():.0%}",
                    cell(its, digits := digits_for(ours)),
                    cell(ours, digits),
                    cell(its / ours if ours else None, ".2f"),
                    cell(theirs[covered].mean(), f"+{digits}"),
                ]
            )
    return rows
