"""The solar plants with real weather forecasts, and their test and validation periods."""

import csv
from dataclasses import dataclass, replace
from datetime import date, timedelta

import common  # noqa: F401  # isort: skip

import numpy as np

from dayahead.facts import WeatherRun
from dayahead.site import Site, load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.history.simulation import decayed

MOST_VALIDATION_DAYS = 120


def listed(data):
    with (data / "solar-benchmark.csv").open(encoding="utf-8") as file:
        return {row["site"]: row for row in csv.DictReader(file)}


@dataclass(frozen=True)
class Plant:
    site: Site
    history: History
    test: Plan
    window: str

    @classmethod
    def of(cls, data, name, **settings):
        row = listed(data)[name]
        site = load_site(data / name / "site.toml").replacing("forecast", **settings)
        test = Plan(date.fromisoformat(row["from"]), date.fromisoformat(row["to"]))
        return cls(site, load_history(site), test, row["window"])

    def validation(self, days=None):
        """The last days before the test: 30% of them unless told. No forecast reaches the test."""
        known = self.test.start.toordinal() - self.site.timeline.day_of(self.history.meter.times[0])
        days = days or min(MOST_VALIDATION_DAYS, known * 3 // 10)
        end = self.test.start - timedelta(self.site.forecast.days_ahead)
        return Plan(self.test.start - timedelta(days), end)

    def with_decaying_weather(self, daily):
        """The real runs, and for each later day a SIMULATED one.

        That is the real next-day forecast of the day, keeping `daily` of its correlation for each
        further day of lead.
        """
        timeline, runs = self.site.timeline, self.history.runs
        next_day = {
            name: Series.of(
                np.concatenate([run.times for run in runs if name in run.values]),
                np.concatenate([run.values[name] for run in runs if name in run.values]),
            )
            for name in runs[-1].values
        }
        later = []
        for day in self.history.meter.days(timeline):
            parts = [decayed(next_day, timeline, day, lead, daily) for lead in timeline.leads[1:]]
            values = {name: np.concatenate([part[name] for part in parts]) for name in next_day}
            # A second early, so that it is not merged with a real run of the same moment.
            issued, times = timeline.issue_moment(day) - 1, timeline.slots(day + 2, len(parts))
            later.append(WeatherRun(issued=issued, times=times, values=values))
        runs = sorted(runs + later, key=lambda run: run.issued)
        return replace(self, history=replace(self.history, runs=runs))
