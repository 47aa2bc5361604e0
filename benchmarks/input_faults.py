"""Give a real plant more inputs, and spoil one of them. All that is added is SIMULATED."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import common  # noqa: F401  # isort: skip

import numpy as np
from alterations import altered

from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import BATTERY, LOAD, THROTTLED, ProviderRun
from dayahead.facts.inputs import Input
from dayahead_trainer.history import Series

PROVIDER, SECOND = "best", "ghi.second"
# A provider errs by this share a day, and as much again hour by hour. That earns it much weight.
PROVIDER_ERROR = 0.12
# Each variable's other unit, as a factor and an offset. Power is in W.
UNITS = {
    "ghi": (1e-3, 0),
    "cloud_cover": (0.01, 0),
    "relative_humidity": (0.01, 0),
    "temp_air": (1.8, 32),
    THROTTLED: (100, 0),
}
WAYS = ("unit", "a quarter", "double", "sign", "8 h late", "2 h early", "one value", "one day")
CAUSES = dict(
    zip(WAYS, ("unit", "scale", "scale", "sign", "clock", "clock", "frozen", "frozen"), strict=True)
) | {"stops": "stopped"}


@dataclass(frozen=True)
class Target:
    """An input to spoil, at a site of some `setup`. With no name, it is the whole weather feed."""

    label: str
    setup: str
    input: Input
    ways: tuple[str, ...] = WAYS

    def takes(self, of: Input) -> bool:
        return of.role == self.input.role and self.input.name in ("", of.name)


def targets(history):
    """Those that the plant has, or can be given."""
    names = {name for run in history.runs for name in run.values}
    driver = "ghi" if "ghi" in names else "cloud_cover"
    found = [
        Target(f"forecast `{driver}`", "plain", Input("forecast", driver)),
        Target("the whole feed", "plain", Input("forecast", ""), (*WAYS[4:6], "one day")),
        Target("other forecast variables", "plain", Input("forecast", "temp_air")),
        Target("other forecast variables", "plain", Input("forecast", "relative_humidity")),
        Target("a provider", "provider", Input("provider", PROVIDER)),
        Target("`throttled`", "zero-export", Input("beside", THROTTLED), (*WAYS, "stops")),
        Target("`battery_kw`", "hybrid", Input("beside", BATTERY)),
        Target("`load_kw`", "net-meter", Input("beside", LOAD)),
    ]
    if driver == "ghi":
        found.append(Target("one of two sources", "sources", Input("forecast", SECOND)))
    if "ghi" in history.series:
        found.append(Target("observed `ghi`", "plain", Input("observed", "ghi")))
    return found


def set_up(site, history, setup, seed):
    """The site, its history, and what was available."""
    random = np.random.default_rng(seed)
    if setup in ("zero-export", "hybrid", "net-meter"):
        case = altered(site, history, setup, told=True)
        return case.site, case.history, case.available
    if setup == "provider":
        history = replace(history, provider_runs=[*_provided(site, history, random)])
    if setup == "sources":
        runs = [
            run.replacing(values=run.values | {SECOND: _noisy(run.values["ghi"], random, 0.1)})
            for run in history.runs
            if "ghi" in run.values
        ]
        history = replace(history, runs=runs)
    return site, history, history.meter


def _noisy(values, random, error):
    return values * np.minimum(
        random.lognormal(0, error) * random.lognormal(0, error, len(values)), 1.1
    )


def _provided(site, history, random):
    """An hour before each issue time: the next 48 hours' readings, with errors."""
    timeline = site.timeline
    for day in history.meter.days(timeline):
        issued = timeline.issue_moment(day) - HOUR
        hours = np.arange(issued // HOUR * HOUR, issued + 2 * DAY, HOUR)
        power = _noisy(history.meter.measured(hours, HOUR).clip(0), random, PROVIDER_ERROR)
        yield ProviderRun(provider=PROVIDER, issued=issued, times=hours * 1.0, power_kw=power)


def spoilt(history, target, way, start, end):
    """The history with the input spoilt from `start` to `end`. With no `way`, it is absent."""
    change = _Change(history, way, start)

    def run_parts(run):
        names = [n for n in run.values if target.takes(Input("forecast", n))]
        if not (names and start <= run.issued < end):
            return run
        kept = {n: v for n, v in run.values.items() if n not in names}
        made = {n: change(Input("forecast", n), run.times, run.values[n]) for n in names if way}
        return run.replacing(values=kept | made)

    def provided(run):
        if target.input.role != "provider" or not start <= run.issued < end:
            return run
        return run.replacing(power_kw=change(target.input, run.times, run.power_kw))

    series = dict(history.series)
    if target.input.role in ("observed", "beside"):
        was = series[target.input.name]
        inside = (was.times >= start) & (was.times < end)
        values = np.where(inside, change(target.input, was.times, was.values), was.values)
        series[target.input.name] = Series.of(was.times, values)
    return replace(
        history,
        series=series,
        runs=[run for run in map(run_parts, history.runs) if run.values],
        provider_runs=[*map(provided, history.provider_runs)],
    )


@dataclass(frozen=True)
class _Change:
    history: object
    way: str | None
    start: float

    def __call__(self, of, times, values):
        factor, offset = UNITS.get(of.key.variable, (1e3, 0))
        whole = {"cloud_cover": 100, THROTTLED: 1}.get(of.key.variable, 0)
        last_day = times - DAY * np.ceil((times - self.start + 1) / DAY).clip(0)
        changes: dict[str | None, Callable] = {
            "unit": lambda: values * factor + offset,
            "a quarter": lambda: values / 4,
            "double": lambda: np.minimum(values * 2, whole or np.inf),
            "sign": lambda: whole - values,
            "8 h late": lambda: self._at(of, times - 8 * HOUR, times, values),
            "2 h early": lambda: self._at(of, times + 2 * HOUR, times, values),
            "one value": lambda: self._at(of, times * 0 + self.start) + 0 * values,
            "one day": lambda: self._at(of, last_day) + 0 * values,
        }
        return changes.get(self.way, lambda: values * np.nan)()

    def _at(self, of, moments, times=(), values=()):
        """The sound input at these moments: from the given values, or else from the history."""
        history = self.history
        if of.role == "forecast":
            parts = [(r.times, r.values[of.name]) for r in history.runs if of.name in r.values]
        elif of.role == "provider":
            parts = [(run.times, run.power_kw) for run in history.provider_runs]
        else:
            parts = [(history.series[of.name].times, history.series[of.name].values)]
        known = Series.of(*map(np.concatenate, zip(*parts, (times, values), strict=True)))
        return known.values[(np.searchsorted(known.times, moments, "right") - 1).clip(0)]
