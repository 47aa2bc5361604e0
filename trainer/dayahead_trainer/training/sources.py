"""Rank a variable's sources, and weigh them (Sobhani 2020, section 2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.kinds import kind_of
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site import Site
from dayahead.site.schema import SourceRule
from dayahead.slots.runs import RunBook
from dayahead.slots.sources import Mix, by_variable
from dayahead.slots.weather import Weather
from dayahead_trainer.history import History, Output
from dayahead_trainer.learners.vanilla import Vanilla
from dayahead_trainer.survey import with_sound_weather

MOST_DAYS = 1096
# Two years to fit and one to validate, or the same shares of less.
FITTED_SHARE = 2 / 3
FEWEST_ROWS = 200
EXPONENTIAL_BASE = 2.0
# A source with this many times the best one's error. Beyond √3 it harms any mean of independent
# sources that are as good as the best.
HOPELESS = 2.0
# The paper breeds 500 individuals, for as many generations.
POPULATION, GENERATIONS = 40, 15
TOURNAMENT_SIZE, CROSSOVER_RATE, MUTATION_RATE = 3, 0.5, 0.1
# In the MAPE, a load counts as at least this share of the mean, so that zeros can be scored.
LEAST_LOAD_SHARE = 0.01
RULES = tuple(rule for rule in get_args(SourceRule) if rule not in ("best", "side-by-side"))
# The genetic search, which the ensemble takes in, is slow, and prone to fit the validation days.
USUAL_RULES = tuple(rule for rule in RULES if rule not in ("genetic", "ensemble"))


@dataclass(frozen=True)
class SourceStudy:
    """One variable's sources beside the meter. A quick regression judges each mix of them."""

    variable: str
    sources: Weather
    calendar: FloatArray
    actual: FloatArray
    is_load: bool

    def errors(self, mix: Mix) -> tuple[float, float]:
        """The vanilla model's error in percent, on the fitted rows and on the later ones.

            MAPE = 100 * mean(|actual - predicted| / actual)    (Sobhani 2020, equation 2)

        That is for load. Other kinds are often zero, so the divisor is their mean size.
        """
        values, split = mix.of(self.variable, self.sources), round(FITTED_SHARE * len(self.actual))
        rows = np.column_stack(
            [
                self.calendar,
                np.sin(np.radians(values)) if key_of(self.variable).is_angle else values,
            ]
        )
        miss = np.abs(
            Vanilla.fit(rows[:split], self.actual[:split]).predict(rows)[:, 0] - self.actual
        )
        size = np.abs(self.actual).mean() + 1e-12
        divisor = np.maximum(self.actual, LEAST_LOAD_SHARE * size) if self.is_load else size
        shares = 100 * miss / divisor
        return float(shares[:split].mean()), float(shares[split:].mean())

    def validated(self, mix: Mix) -> float:
        return self.errors(mix)[1]

    @cached_property
    def ranking(self) -> dict[str, float]:
        """Each source's error on the fitted rows, best first."""
        errors = {name: self.errors(Mix(weights={name: 1}))[0] for name in self.sources}
        return dict(sorted(errors.items(), key=lambda item: item[1]))

    @cached_property
    def _virtual(self) -> list[FloatArray]:
        """The means of the best one, two, three and so on, in order of their validation error."""
        count = len(self.ranking)
        return sorted(((np.arange(count) < n) / n for n in range(1, count + 1)), key=self._error_of)

    def mix(self, rule: str) -> Mix:
        return self._mix(self._weights(rule)).model_copy(
            update={"rule": rule, "geometric": rule == "geometric"}
        )

    def best(self) -> Mix:
        """Of the usual rules, the one that validates best.

        Stations differ in how near they are to a load. Weather models err apart, and their plain
        mean is hard to beat, so it stays unless a rule also does better on the fitted rows. A
        hopeless model is left out first, since a plant that weakens would flatter its noise.
        """
        most = HOPELESS * min(self.ranking.values())
        fit = {name: values for name, values in self.sources.items() if self.ranking[name] <= most}
        if not self.is_load and len(fit) < len(self.sources):
            mix = replace(self, sources=fit).best()
            return mix.model_copy(
                update={"weights": dict.fromkeys(self.ranking, 0.0) | mix.weights}
            )
        mixes = [*map(self.mix, USUAL_RULES)]
        if not self.is_load:
            every = self._mix(np.ones(len(self.sources)))
            to_beat = self.errors(every)[0]
            mixes = [every, *(mix for mix in mixes if self.errors(mix)[0] < to_beat)]
        return min(mixes, key=self.validated)

    def _weights(self, rule: str) -> FloatArray:
        """Weights that sum to one, in the order of `ranking`.

        The n chosen sources are those of the best virtual station. In proportion, they get

            mean, geometric     equal weights                                   (2.4)
            linear              n, n - 1, ..., 1                                (equation 4)
            exponential         b^n, b^(n-1), ..., b                            (equation 6)
            mape                100 - the source's MAPE                         (equation 7)
            genetic             the weights that validate best in a search      (2.6)

        `twofold` is the best mean of the leading virtual stations (2.5). `ensemble` is the mean
        of all other rules' weights, where the paper averages their forecasts (2.7).
        """
        chosen = self._virtual[0] > 0
        places = chosen * (chosen.sum() - np.arange(len(chosen)))
        means = np.cumsum(self._virtual, axis=0) / np.arange(1, len(chosen) + 1)[:, None]
        ways: dict[str, Callable[[], FloatArray]] = {
            "mean": lambda: self._virtual[0],
            "geometric": lambda: self._virtual[0],
            "linear": lambda: places * 1.0,
            "exponential": lambda: chosen * EXPONENTIAL_BASE**places,
            "mape": lambda: chosen * np.maximum(100 - np.array([*self.ranking.values()]), 1),
            "twofold": lambda: min(means, key=self._error_of),
            "genetic": lambda: self._evolved,
            "ensemble": lambda: np.mean([self._weights(r) for r in RULES if r != rule], axis=0),
        }
        return (weights := ways[rule]()) / weights.sum()

    @cached_property
    def _evolved(self) -> FloatArray:
        """A genetic search with uniform crossover, in which the best individual survives."""
        random, chosen = np.random.default_rng(0), self._virtual[0] > 0
        population = random.random((POPULATION, len(chosen))) * chosen
        for _ in range(GENERATIONS if chosen.sum() > 1 else 0):
            population = population[np.argsort([*map(self._error_of, population)], kind="stable")]
            # Each parent wins a tournament: in a sorted population, the earliest entrant does.
            entrants = random.integers(POPULATION, size=(TOURNAMENT_SIZE, 2, POPULATION))
            mother, father = population[entrants.min(axis=0)]
            children = np.where(random.random(population.shape) < CROSSOVER_RATE, mother, father)
            mutants = random.random(population.shape) * chosen
            children = np.where(random.random(population.shape) < MUTATION_RATE, mutants, children)
            population = np.vstack([population[:1], children[1:]])
        return min(population, key=self._error_of)

    def _error_of(self, weights: FloatArray) -> float:
        return self.validated(self._mix(weights))

    def _mix(self, weights: FloatArray) -> Mix:
        return Mix(
            weights=dict(
                zip(self.ranking, (weights / weights.sum()).round(6).tolist(), strict=True)
            )
        )


def source_studies(site: Site, history: History) -> list[SourceStudy]:
    """For each variable with several sources, on what was forecast at each issue time."""
    names = {name for run in history.runs for name in run.values}
    several = {
        variable
        for variable, found in by_variable(dict.fromkeys(names, np.zeros(0))).items()
        if len(found) > 1
    }
    if not several:
        return []
    slots, weather = _as_forecast(site, with_sound_weather(site, history), several)
    local = pd.to_datetime(slots, unit="s", utc=True).tz_convert(site.site.timezone)
    is_load = site.site.kind == "load"
    # Only load has weekdays and a trend. The others get one class for all seasons, as their
    # history may lack some.
    calendar = np.column_stack(
        [local.month - 1, local.day_of_week, local.hour, slots / (365.25 * DAY)]
    ) * [is_load, is_load, 1, is_load]
    actual, studies = Output.of(site, history).available.measured(slots, site.timeline.step), []
    for variable, sources in by_variable(weather).items():
        known = np.isfinite([actual, *sources.values()]).all(axis=0) & (slots % HOUR == 0)
        if len(sources) > 1 and known.sum() >= FEWEST_ROWS:
            found = {name: values[known] for name, values in sources.items()}
            studies.append(SourceStudy(variable, found, calendar[known], actual[known], is_load))
    return studies


def fit_mixes(site: Site, history: History) -> dict[str, Mix]:
    rule = site.weather.combine
    return {
        study.variable: (study.mix(rule) if rule in RULES else study.best()).model_copy(
            update={"side_by_side": rule not in RULES}
        )
        for study in source_studies(site, history)
    }


def _as_forecast(site: Site, history: History, variables: set[str]) -> tuple[IntArray, Weather]:
    """The slots of the last `MOST_DAYS` days, and each source's day-ahead forecast of them."""
    timeline, days = site.timeline, history.meter.days(site.timeline)
    first = next(day for day in days if day > days[-1] - MOST_DAYS)
    slots, weather = timeline.slots(first, days[-1] + 1 - first), dict[str, FloatArray]()
    book, runs = (
        RunBook(timeline, kind_of(site).physics.clear_sky, site.weather.max_age_hours * HOUR),
        history.runs[::-1],
    )
    for day in range(first - 1, days[-1] + 1):
        moment = timeline.issue_moment(day)
        while runs and runs[-1].issued <= moment:
            run = runs.pop()
            wanted = {n: v for n, v in run.values.items() if key_of(n).variable in variables}
            book.add(run.replacing(values=wanted))
        book.forget_before(moment)
        span = slice(*np.searchsorted(slots, [moment, timeline.day_start(day + 2)]))
        for name, values in book.as_of(moment, slots[span]).items() if len(slots[span]) else ():
            whole = (
                weather[name]
                if name in weather
                else weather.setdefault(name, np.full(len(slots), np.nan))
            )
            # The earliest forecast of a slot stays, as that is the day-ahead one.
            np.copyto(whole[span], values, where=np.isnan(whole[span]))
    return slots, weather
