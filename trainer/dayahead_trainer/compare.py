"""Backtest many methods on one set of features, and rank them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from dayahead.basics.errors import HistoryError
from dayahead.bundle.manifest import Scores
from dayahead.bundle.runtime import Graph
from dayahead.calibrate.limits import within_limits
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.site import Site
from dayahead_trainer.backtest import Backtest, Plan, backtest
from dayahead_trainer.examples import Examples, collect_examples
from dayahead_trainer.history import History, Output
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.score_tables import cell, digits_for
from dayahead_trainer.scores import ENSEMBLE, Comparison, Window
from dayahead_trainer.significance import holm, paired_p_value, verdict
from dayahead_trainer.training.ensemble import try_fitting
from dayahead_trainer.training.selection import packed_size

TEST_SHARE = 0.3
MOST_TEST_DAYS = 120
HEADER = [
    "method", "MAE", "RMSE", "pinball", "skill", "fell back", "kB", "fit s", "run ms",
    "behind the best?", "behind the one above?",
]  # fmt: skip


@dataclass(frozen=True)
class MethodRun:
    """One method's curves by issue day, in kW, and what they cost."""

    curves: dict[int, FloatArray]
    stood_in: dict[int, FloatArray]
    size_bytes: int
    fit_seconds: float
    forecast_seconds: float


@dataclass(frozen=True)
class Ranking:
    """`default` is the backtest of the ensemble that `train` would make."""

    default: Backtest
    comparison: Comparison
    scores: dict[str, Scores]
    method_runs: dict[str, MethodRun]
    fell_back: dict[str, float]
    unsuitable: dict[str, str]

    def p_value(self, one: str, other: str) -> float:
        return paired_p_value(*(self.comparison.daily_errors(name) for name in (one, other)))

    def rows(self) -> list[list[str]]:
        names = list(self.scores)
        to_best = [np.nan, *holm(np.array([self.p_value(name, names[0]) for name in names[1:]]))]
        to_above = [np.nan, *map(self.p_value, names[1:], names)]
        rows = [HEADER]
        for name, best, above in zip(names, to_best, to_above, strict=True):
            scores, costs = self.scores[name], ["-"] * 4
            if method_run := self.method_runs.get(name):
                costs = [f"{self.fell_back[name]:.0%}", f"{method_run.size_bytes / 1e3:.0f}"]
                costs += [
                    f"{method_run.fit_seconds:.1f}",
                    f"{method_run.forecast_seconds * 1e3:.1f}",
                ]
            errors = [
                cell(error, digits_for(scores.mae))
                for error in (scores.mae, scores.rmse, scores.pinball)
            ]
            rows.append(
                [name, *errors, cell(scores.skill, "+.3f"), *costs, verdict(best), verdict(above)]
            )
        return rows


def usual_plan(site: Site, history: History, start: date | None, end: date | None) -> Plan:
    """Unless told otherwise, test on the last 30% of the days, and on at most 120."""
    days = [day for day in history.meter.days(site.timeline) if not end or day <= end.toordinal()]
    if not days:
        raise HistoryError(f"history.meter has no readings before {end}.")
    tested = min(max(int(TEST_SHARE * len(days)), 1), MOST_TEST_DAYS)
    return Plan(start or date.fromordinal(days[-tested] - 1), end or date.fromordinal(days[-1]))


def compare(
    site: Site,
    history: History,
    plan: Plan,
    methods: Sequence[str],
    window: Window = "next-day",
    progress: Progress = SILENT,
) -> Ranking:
    """Where a method sits out, the physical model stands in, so all are scored on like slots."""
    default = backtest(site, history, plan, progress)
    kind, start = default.forecasts[0].model.kind, plan.start.toordinal()
    names = list(dict.fromkeys(("persistence", *methods)))
    with threadpool_limits(1):
        everything = collect_examples(
            site, kind, history, plan.end.toordinal(), progress, default.forecasts[0].model.mixes
        )
        everything.work_out_features()
        training = everything.before(start, history)
        tested = [situation for situation in everything.situations if situation.today >= start]
        results = in_parallel(
            lambda n: _run_method(n, training, tested), names, "Comparing", progress
        )
    by_name = dict(zip(names, results, strict=True))
    method_runs = {
        name: result for name, result in by_name.items() if isinstance(result, MethodRun)
    }
    days = method_runs["persistence"].curves
    issues = [forecast.as_issue() for forecast in default.forecasts if forecast.today in days]
    issues = [
        issue.replacing(members_kw={n: t.curves[issue.day] for n, t in method_runs.items()})
        for issue in issues
    ]
    available = Output.of(site, history).available
    comparison = Comparison.of(issues, kind, available, window) if issues else None
    if comparison is None or not comparison.live.any():
        raise HistoryError(
            f"history.meter has no daylight readings from {plan.start} to {plan.end}."
        )
    lit = comparison.source[comparison.live]
    return Ranking(
        default,
        comparison,
        dict(
            sorted(comparison.scores().items(), key=lambda item: (item[1].mae, item[0] != ENSEMBLE))
        ),
        method_runs,
        {
            n: float(np.concatenate([*t.stood_in.values()])[lit].mean())
            for n, t in method_runs.items()
        },
        {name: result for name, result in by_name.items() if isinstance(result, str)},
    )


def _run_method(name: str, training: Examples, tested: Sequence[Situation]) -> MethodRun | str:
    started = time.perf_counter()
    fitted = try_fitting(name, training)
    if isinstance(fitted, str):
        return fitted
    fit_seconds, kind = time.perf_counter() - started, training.kind
    graphs = {file: Graph(file, content) for file, content in fitted.graphs.items()}
    curves, stood_in, seconds = {}, {}, []
    for situation in tested:
        started = time.perf_counter()
        own, *fallbacks = (member.predict(situation, graphs) for member in fitted.members.values())
        seconds.append(time.perf_counter() - started)
        curve = own
        for substitute in (*fallbacks, situation.physical[:, None]):
            curve = filled(curve, substitute)
        curve = within_limits(curve, situation.clear > 0, situation) * kind.capacity
        curves[situation.today] = curve[situation.ahead]
        stood_in[situation.today] = np.isnan(own[situation.ahead, 0]).astype(float)
    parts = [
        *fitted.graphs.values(),
        *(m.model_dump_json().encode() for m in fitted.members.values()),
    ]
    return MethodRun(
        curves,
        stood_in,
        sum(map(packed_size, parts)),
        fit_seconds,
        float(np.median(seconds or [0])),
    )
