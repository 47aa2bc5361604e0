"""Score what the plant would have published, by driving the daemon's own engine."""

import json
import sqlite3
from collections import deque
from contextlib import closing
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.files import replacing
from dayahead.basics.timeline import HOUR, iso_time
from dayahead.bundle import Bundle
from dayahead.engine import Forecast, Model
from dayahead.facts import Issue, Label, Record
from dayahead.facts.nominations import Nomination
from dayahead.nomination.rule import block_starts
from dayahead.numerics.quantiles import PERCENTS
from dayahead.portfolio.choosing import engine_of
from dayahead.site import Site
from dayahead.statement.ledger import Ledger
from dayahead.statement.scoring import Prices, Scorer, Statement
from dayahead.store.database import SCHEMA, Store
from dayahead_trainer.delivery import Delivery, added_columns, history_ledger, issues_of_24h
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.pattern_scores import PatternScores
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.replay import Replay, Report
from dayahead_trainer.scores import (
    ENSEMBLE,
    INTRADAY_SPAN,
    Comparison,
    Window,
    day_comparisons,
    pinball,
)
from dayahead_trainer.training import train


@dataclass(frozen=True)
class Plan:
    """Issue on each local date from `start` up to, not including, `end`.

    With `learn_from`, the engine starts on that earlier date, and training ends before it.
    """

    start: date
    end: date
    refit_monthly: bool = False
    feedback: bool = True
    intraday: bool = False
    untrained: bool = False
    learn_from: date | None = None

    def check(
        self,
        site: Site,
        history: History,
        names: tuple[str, str, str] = ("--from", "--to", "--learn-from"),
    ) -> None:
        """`names` are what the user calls `start`, `end` and `learn_from`."""
        start, end, learn_from = names
        if self.end <= self.start:
            raise HistoryError(f"{end} ({self.end}) must be later than {start} ({self.start}).")
        if self.learn_from and self.learn_from > self.start:
            raise HistoryError(
                f"{learn_from} ({self.learn_from}) can't be later than {start} ({self.start})."
            )
        if self.untrained and self.refit_monthly:
            raise HistoryError("An untrained backtest has no bundle to refit. Ask for only one.")
        if self.untrained and (method := site.forecast.method) and not Model.untrained(site).method:
            raise HistoryError(f"{method} needs training, so can't be run untrained.")
        last = date.fromordinal(site.timeline.day_of(history.meter.times[-1]))
        if self.start > last:
            raise HistoryError(f"{start} is {self.start}, but history.meter ends on {last}.")


@dataclass
class Backtest:
    """The forecasts, what the engine learned on the way, and the last bundle that it ran."""

    site: Site
    history: History
    forecasts: list[Forecast] = field(default_factory=list)
    facts: list[Record] = field(default_factory=list)
    bundle: Bundle | None = None
    # A portfolio that the plant is in, and what it would have told that one.
    portfolio: Site | None = None
    reports: list[Report] = field(default_factory=list)

    def run(
        self,
        bundle: Bundle | None,
        days: range,
        plan: Plan,
        progress: Progress = SILENT,
        state: Store | None = None,
    ) -> None:
        """Issue on these days from this bundle, or from a cold start.

        Days before the plan's `start` are learned from, if it has `learn_from`, and not kept. The
        engine carries on from `state` and adds to it, as when a controller is given a new bundle.
        """
        model = Model.from_bundle(self.site, bundle) if bundle else Model.untrained(self.site)
        sources = [
            *([bundle.learned()] if bundle else []),
            *([state.load(model.id)] if state else []),
        ]
        replay = Replay(
            engine_of(self.site, model, sources),
            self.history,
            days.start,
            plan.feedback,
            state.save if state else None,
            self.portfolio,
        )
        unscored = max(plan.start.toordinal() - days.start, 0) if plan.learn_from else 0
        if learning := days[:unscored]:
            task = f"Learning from {date.fromordinal(days.start)}"
            deque(replay.run(progress.over(learning, task)), maxlen=0)
        task = f"Issuing from {date.fromordinal(days.start + unscored)}"
        issued = replay.run(progress.over(days[unscored:], task), plan.intraday)
        self.forecasts += map(_first_hours, issued) if plan.intraday else issued
        replay.finish()
        self.facts, self.bundle = self.facts + replay.facts, bundle
        self.reports += replay.reports

    @cached_property
    def output(self) -> Output:
        return Output.of(self.site, self.history)

    @cached_property
    def available(self) -> Series:
        """The readings that show what was available, and so can score a forecast."""
        return self.output.available

    @cached_property
    def is_constrained(self) -> bool:
        """Whether a limit or an outage can apply to any of the forecasts, or did to a reading."""
        return self.output.delivered is not None or any(f.is_constrained for f in self.forecasts)

    def delivery(self, window: Window) -> Delivery | None:
        """How `expected_export` did, where it can differ from `value`."""
        return Delivery.of(self.forecasts, self.output, window) if self.is_constrained else None

    def issues(self, window: Window = "next-day") -> list[Nomination]:
        """Of every gate. On the `24h` window, a day-ahead is for the 24 hours from its issue."""
        since = self.site.timeline.day_start(self.forecasts[0].today)
        kept = [f for f in self.facts if isinstance(f, Nomination) and f.issued >= since]
        return issues_of_24h(self.forecasts, kept) if window == "24h" else kept

    def ledger(self, window: Window = "next-day") -> Ledger:
        return history_ledger(self.site, self.history, self.output, self.issues(window))

    def statement(self, window: Window = "next-day", prices: Prices | None = None) -> Statement:
        """As `dayahead score` would have given it."""
        days = [each.day for each in self.issues(window)]
        scorer = Scorer(self.ledger(window), self.forecasts[0].model.kind, prices)
        return scorer.statement(range(min(days, default=1), max(days, default=0) + 1))

    def comparison(self, window: Window) -> Comparison:
        issues = [forecast.as_issue() for forecast in self.forecasts]
        return Comparison.of(issues, self.forecasts[0].model.kind, self.available, window)

    def by_day(self) -> dict[int, Comparison]:
        """Tomorrow and each later day that has readings to score by, by lead."""
        issues, kind = [each.as_issue() for each in self.forecasts], self.forecasts[0].model.kind
        return day_comparisons(issues, kind, self.available)

    def pinball_99(self, comparison: Comparison) -> float:
        percentiles = np.concatenate([f.percentiles_kw[f.at_lead(1)] for f in self.forecasts])
        shares = percentiles[comparison.source] / self.forecasts[0].model.kind.capacity
        return pinball(shares, comparison.actual, PERCENTS / 100)

    def energy_coverage(self, lead: int = 1) -> float | None:
        """How often a day's energy fell between q10 and q90, over the fully measured days."""
        step, inside = self.site.timeline.step, []
        for forecast in (each for each in self.forecasts if each.model.kind.unit == "kW"):
            times = forecast.times[day := forecast.day(lead)]
            if len(times) == len(self.site.timeline.slots(forecast.today + lead)):
                power = self.available.measured(times, step)[forecast.live[day]]
                low, high = forecast.energy_percentiles_kwh(day)[[9, 89]]
                if len(power) and np.isfinite(power).all():
                    inside.append(low <= power.sum() * step / HOUR <= high)
        return float(np.mean(inside)) if inside else None

    def pattern_scores(self) -> PatternScores | None:
        first = self.forecasts[0].today
        issues = [fact for fact in self.facts if isinstance(fact, Issue) and fact.day >= first]
        return PatternScores.of(issues, [fact for fact in self.facts if isinstance(fact, Label)])

    def write_forecasts(self, path: Path) -> None:
        """A backtest on simulated weather gets a last column that says so."""
        header = ["issued", "time", "value", *(f"q{percent:02d}" for percent in PERCENTS)]
        header += added_columns(self.forecasts[0], self.is_constrained)
        row = ",".join(["%s,%s", *["%.8g"] * (len(header) - 2)])
        if (noise := self.history.simulated_forecast_noise) is not None:
            header, row = [*header, "simulated_forecast_noise"], f"{row},{noise}"
        with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
            print(",".join(header), file=file)
            for forecast in self.forecasts:
                issued = iso_time(forecast.issued)
                more = added_columns(forecast, self.is_constrained).values()
                numbers = np.column_stack(
                    [forecast.value_kw, forecast.percentiles_kw, *more]
                ).tolist()
                for time, values in zip(forecast.times, numbers, strict=True):
                    print(row % (issued, iso_time(time), *values), file=file)

    def write_scores(
        self, comparison: Comparison, window: Window, path: Path, statement: Statement | None = None
    ) -> None:
        summary: dict[str, Any] = {
            "window": window,
            "simulated_forecast_noise": self.history.simulated_forecast_noise,
            "pinball_99": self.pinball_99(comparison),
            "energy_coverage_80": self.energy_coverage(),
            "scores": {name: scores.model_dump() for name, scores in comparison.scores().items()},
        }
        if delivery := self.delivery(window):
            summary["export"] = asdict(delivery)
        if statement:
            summary["statement"] = statement.as_json()
        if patterns := self.pattern_scores():
            summary["patterns"] = asdict(patterns)
        if self.site.forecast.days_ahead > 1:
            summary["by_day"] = {
                lead: day.scores()[ENSEMBLE].model_dump()
                | {"energy_coverage_80": self.energy_coverage(lead)}
                for lead, day in self.by_day().items()
            }
        with replacing(path) as draft:
            draft.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")


def backtest(
    site: Site,
    history: History,
    plan: Plan,
    progress: Progress = SILENT,
    portfolio: Site | None = None,
) -> Backtest:
    """A portfolio's history comes from `portfolio_history`. It has no bundle of its own."""
    plan = replace(plan, untrained=True, refit_monthly=False) if site.portfolio else plan
    plan.check(site, history)
    start, end = plan.start.toordinal(), plan.end.toordinal()
    # Days before the first reading would teach nothing.
    metered = min(site.timeline.day_of(history.meter.times[0]) - 1, start)
    first = max((plan.learn_from or plan.start).toordinal(), metered)
    refits = [
        d for d in range(start + 1, end) if plan.refit_monthly and date.fromordinal(d).day == 1
    ]
    result = Backtest(site, history, portfolio=portfolio)
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(SCHEMA)
        # With the meter hidden, the state would hold blank days, which would hide the bundle's.
        state = Store(database, site) if refits and plan.feedback else None
        for begin, stop in pairwise([first, *refits, end]):
            until = date.fromordinal(begin)
            bundle = None if plan.untrained else train(site, history, until, progress)
            result.run(bundle, range(begin, stop), plan, progress, state)
    return result


def _first_hours(forecast: Forecast) -> Forecast:
    # To the end of a settlement block, whose nomination is one for all its slots.
    blocks = block_starts(forecast.times, forecast.site.timeline, forecast.site.settlement_step)
    kept = blocks < forecast.issued + INTRADAY_SPAN
    arrays: dict[str, Any] = {
        name: values[kept]
        for name, values in ((each.name, getattr(forecast, each.name)) for each in fields(forecast))
        if isinstance(values, np.ndarray) and name not in ("context", "earlier_kw") and len(values)
    }
    members = {name: curve[kept] for name, curve in forecast.members_kw.items()}
    return replace(forecast, members_kw=members, **arrays)
