"""Made-up plants, for places and faults that the real array doesn't have."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from dayahead.basics.timeline import iso_time
from dayahead.engine import Engine, Model
from dayahead.facts import METER, ProviderRun, WeatherRun
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead_trainer.history import History, Series
from dayahead_trainer.replay import Replay

BERLIN = {"timezone": "Europe/Berlin", "latitude": 52.5, "longitude": 13.4}


def at(text):
    return datetime.fromisoformat(text).timestamp()


def day(text):
    return date.fromisoformat(text).toordinal()


def make_site(step=60, forecast=None, **plant):
    return Site.model_validate(
        {
            "site": {"id": "test", "capacity_kw": 100.0, **BERLIN, **plant},
            "forecast": {"step_minutes": step, **(forecast or {})},
        }
    )


def site_file(folder, extra="", step=60):
    path = folder / "site.toml"
    path.write_text(
        '[site]\nid = "test"\ntimezone = "Europe/Berlin"\nlatitude = 52.5\nlongitude = 13.4\n'
        f"capacity_kw = 100\n[forecast]\nstep_minutes = {step}\n{extra}\n"
    )
    return path


def make_history(site, first, days, weather=True, strength=0.9):
    """Days of random brightness, with a weather forecast that is nearly right."""
    kind, random = kind_of(site), np.random.default_rng(1)
    times, power, runs, ghi = [], [], [], []
    for today in range(day(first), day(first) + days):
        slots = site.timeline.slots(today)
        index = random.choice([0.3, 0.6, 1.0]) * random.uniform(0.85, 1.0, len(slots))
        times.append(slots)
        ghi.append(kind.physics.clear_sky("ghi", slots) * index)
        power.append(strength * kind.capacity * kind.physics.modelled(today, {"ghi": ghi[-1]}))
        values = {
            "ghi": ghi[-1] * random.uniform(0.9, 1.1),
            "temp_air": random.normal(15, 2, len(slots)),
        }
        issued = site.timeline.issue_moment(today - 1) - 3600
        runs.append(WeatherRun(issued=issued, times=slots, values=values))
    times = np.concatenate(times).astype(float)
    series = {METER: Series(times, np.concatenate(power))}
    if not weather:
        return History(series, [])
    return History(series | {"ghi": Series(times, np.concatenate(ghi))}, runs)


def make_engine(site, bundle=None):
    if bundle is None:
        return Engine(site, Model.untrained(site))
    return Engine(site, Model.from_bundle(site, bundle), [bundle.learned()])


def run_days(engine, history, first, days):
    """The day-ahead forecasts of these days."""
    return list(Replay(engine, history, first).run(range(first, first + days)))


def write_runs(runs, path):
    tables = [
        pd.DataFrame(
            {"issued": iso_time(run.issued), "time": map(iso_time, run.times), **run.values}
        )
        for run in runs
    ]
    pd.concat(tables).to_csv(path, index=False, float_format="%.5g")


def assert_sound(forecast):
    """What every forecast promises."""
    kind, quantiles = forecast.model.kind, forecast.percentiles_kw
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, axis=1) >= 0).all()
    assert quantiles.min() >= kind.floor
    assert quantiles.max() <= kind.limit * kind.capacity + 1e-9
    assert (quantiles[~forecast.live] == 0).all()
    assert np.allclose(forecast.weights[forecast.live].sum(axis=1), 1)


def altered_from(history, moment, kind=None):
    """Every reading that is not over by the moment, and every run issued after it, is changed."""

    def unknown(each):
        if kind and kind.known_ahead:
            return np.vectorize(kind.known_at)(each.times) > moment
        return each.times + each.cadence > moment

    series = {
        name: Series(
            each.times,
            np.where(unknown(each), 0.4 * each.values + 0.2, each.values),
        )
        for name, each in history.series.items()
    }
    runs = [
        WeatherRun(issued=r.issued, times=r.times, values={n: v / 2 for n, v in r.values.items()})
        if r.issued > moment
        else r
        for r in history.runs
    ]
    provided = [
        run.model_copy(update={"power_kw": run.power_kw / 2}) if run.issued > moment else run
        for run in history.provider_runs
    ]
    return History(series, runs, provider_runs=provided)


def with_provider(history, site, name, noise, factor=1.0, since=0):
    """A provider that knows each day's output but for this much noise."""
    timeline, random, runs = site.timeline, np.random.default_rng(list(name.encode())), []
    for today in (each for each in history.meter.days(timeline) if each >= since):
        slots = timeline.slots(today)
        power = factor * history.meter.measured(slots, timeline.step) * random.normal(1, noise)
        issued = timeline.issue_moment(today - 1) - 600
        runs.append(ProviderRun(provider=name, issued=issued, times=slots, power_kw=power))
    runs = sorted([*history.provider_runs, *runs], key=lambda run: run.issued)
    return replace(history, provider_runs=runs)
