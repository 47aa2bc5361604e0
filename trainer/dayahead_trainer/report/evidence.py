"""What a report is drawn from."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from dayahead.basics.errors import StateError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import iso_day
from dayahead.bundle.manifest import Manifest
from dayahead.facts import (
    AVAILABLE,
    LIMIT,
    METER,
    Centroids,
    Day,
    Issue,
    Label,
    Record,
)
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead.statement.scoring import Prices, Scorer, Statement
from dayahead.store.database import Store
from dayahead.store.ledger import ledger_of
from dayahead.store.opening import open_store
from dayahead.store.upkeep import DETAIL_DAYS
from dayahead_trainer.backtest import Backtest
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.pattern_scores import PatternScores
from dayahead_trainer.scores import Comparison, Window, day_comparisons

MOST_STATE_DAYS = 730


@dataclass
class Evidence:
    site: Site
    source: str
    comparison: Comparison
    manifest: Manifest | None
    simulated_forecast_noise: float | None = None
    impossible_readings: int = 0
    weights: dict[int, dict[str, float]] = field(default_factory=dict)
    labels: dict[int, Label] = field(default_factory=dict)
    centroids: Centroids | None = None
    set_aside: dict[int, Counter[str]] = field(default_factory=dict)
    # Tomorrow and each later day, by lead.
    by_day: dict[int, Comparison] = field(default_factory=dict)
    pattern_scores: PatternScores | None = None
    statement: Statement | None = None

    @property
    def error_scale(self) -> tuple[float, str]:
        """What turns an error into the unit that the charts show, and that unit."""
        return (
            (100, "% of capacity") if self.site.site.capacity_kw else (1, self.comparison.kind.unit)
        )

    @classmethod
    def of_backtest(cls, result: Backtest, window: Window, prices: Prices | None = None) -> Self:
        bundle, first, last = result.bundle, result.forecasts[0].today, result.forecasts[-1].today
        evidence = cls(
            result.site,
            f"Backtest of {last - first + 1} days, scored on the {window} window",
            result.comparison(window),
            bundle.manifest if bundle else None,
            result.history.simulated_forecast_noise,
            result.history.impossible_readings,
            by_day=result.by_day(),
            pattern_scores=result.pattern_scores(),
            statement=None if window == "intraday" else result.statement(window, prices),
        )
        learned = bundle.learned() if bundle else None
        if learned:
            evidence.centroids = learned.centroids
        return evidence._with([*(learned.days if learned else ()), *result.facts])

    @classmethod
    def of_state(
        cls,
        site: Site,
        state: Path,
        manifest: Manifest | None,
        days: range = range(1, 10**7),
        prices: Prices | None = None,
    ) -> Self:
        """Of the forecasts for these days, as far as the state has them."""
        with open_store(state, site, write=False) as store:
            span = {"since": days.start - 1, "before": days.stop - 1}
            issues = list(store.records(Issue, "", MOST_STATE_DAYS, **span))
            today = site.timeline.day_of(store.progress().now or 0)
            days = range(issues[0].day + 1, min(days.stop, today)) if issues else range(0)
            statement = Scorer(ledger_of(store), kind_of(site), prices).statement(days)
            meter = Output.of(site, _read_slots(store)).available
            facts: list[Record] = [
                *issues,
                *store.records(Day, "", MOST_STATE_DAYS, **span | {"before": days.stop}),
            ]
            for model in dict.fromkeys(issue.model for issue in issues):
                facts += [*store.records(Label, model)]
                facts += [*store.records(Centroids, model, newest=1)]
        comparison = None
        if issues and len(meter.times):
            comparison = Comparison.of(issues, kind_of(site), meter, "next-day")
        if comparison is None or not (comparison.live.any() and days):
            raise StateError(
                f"{state}: no day-ahead forecast has had its day measured yet, so there is "
                "nothing to report. Try again after two days, or with other dates. A report "
                f"reaches {DETAIL_DAYS} days back, and dayahead score further."
            )
        source = f"The controller's day-aheads for {iso_day(days[0])} to {iso_day(days[-1])}"
        by_day = day_comparisons(issues, comparison.kind, meter)
        evidence = cls(site, source, comparison, manifest, by_day=by_day, statement=statement)
        evidence._with(facts)
        evidence.pattern_scores = PatternScores.of(issues, evidence.labels.values())
        return evidence

    def _with(self, facts: Iterable[Record]) -> Self:
        for fact in facts:
            match fact:
                case Issue():
                    self.weights[fact.day] = fact.weights
                case Label():
                    self.labels[fact.day] = fact
                case Centroids():
                    self.centroids = fact
                case Day() if fact.set_aside:
                    self.set_aside[fact.day] = Counter(fact.set_aside)
        return self


def _read_slots(store: Store) -> History:
    rows: dict[str, list[tuple[int, float]]] = {METER: []}
    for time, name, value in store.slots():
        if name in (METER, LIMIT, AVAILABLE) or key_of(name).is_beside_meter:
            rows.setdefault(name, []).append((time, value))
    # A slot that has neither was whole and free.
    for name, lifted in ((LIMIT, np.nan), (AVAILABLE, 1.0)):
        if name in rows:
            rows[name] = sorted(
                ({time: lifted for time, _ in rows[METER]} | dict(rows[name])).items()
            )
    return History({n: Series(*np.reshape(r, (-1, 2)).T) for n, r in rows.items()}, [])
