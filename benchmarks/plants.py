"""The solar plants with real weather forecasts, and their test and validation periods."""

import csv
from dataclasses import dataclass, replace
from datetime import date, timedelta

import common  # noqa: F401  # isort: skip


from dayahead.basics.timeline import DAY
from dayahead.site import Site, load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import History, load_history
from dayahead_trainer.history.simulation import with_later_days

MOST_VALIDATION_DAYS = 120
# These have no published scores to compare with, and so no row in `solar-benchmark.csv`.
_UNLISTED = {
    "kivanc": {"from": "2021-10-01", "to": "2022-05-31", "window": "24h"},
    "jeju": {"from": "2024-06-01", "to": "2024-10-20", "window": "next-day"},
}


def listed(data):
    with (data / "solar-benchmark.csv").open(encoding="utf-8") as file:
        return {row["site"]: row for row in csv.DictReader(file)}


def with_forecasts(data):
    return listed(data) | _UNLISTED


@dataclass(frozen=True)
class Plant:
    site: Site
    history: History
    test: Plan
    window: str

    @classmethod
    def of(cls, data, name, **settings):
        row = with_forecasts(data)[name]
        site = load_site(data / name / "site.toml").replacing("forecast", **settings)
        test = Plan(date.fromisoformat(row["from"]), date.fromisoformat(row["to"]))
        return cls(site, load_history(site), test, row["window"])

    def with_points_around(self, data):
        site = self.site.replacing("history", around=[data / self.site.site.id / "around.csv"])
        return replace(self, site=site, history=load_history(site))

    def validation(self, days=None):
        """The last days before the test: 30% of them unless told. No forecast reaches the test."""
        known = self.test.start.toordinal() - self.site.timeline.day_of(self.history.meter.times[0])
        days = days or min(MOST_VALIDATION_DAYS, known * 3 // 10)
        end = self.test.start - timedelta(self.site.forecast.days_ahead)
        return Plan(self.test.start - timedelta(days), end)

    def between(self, first, end):
        """The history of these local days alone."""
        start, history = self.site.timeline.day_start(first), self.history
        series = {name: each.where(each.times >= start) for name, each in history.series.items()}
        runs = [run for run in history.runs if run.issued >= start - DAY]
        return replace(history, series=series, runs=runs).before(self.site.timeline.day_start(end))

    def with_decaying_weather(self, daily):
        """The real next-day runs, and SIMULATED ones for the later days."""
        return replace(self, history=with_later_days(self.history, self.site.timeline, daily))
