"""Print the tables of memory. The decade part needs OPENSTEF_PYTHON."""

import json
import sys
import time
from datetime import date

from dayahead_trainer.onboarding.init import WEATHER_MODELS

from common import parse, table  # isort: skip

import numpy as np
from rig import START, YEAR, Rival, moved, pvod, pvod_week, reading, running, scratch

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.bundle import write_bundle
from dayahead.decode.payloads import encode_run
from dayahead.decode.providers import encode_provider_run
from dayahead.engine.model import COLD_START
from dayahead.facts import Day, Example, Outcome, ProviderRun, WeatherRun
from dayahead.kinds import kind_of
from dayahead.memory.library import MOST_DAYS as LIBRARY_DAYS
from dayahead.site import load_site
from dayahead.store.opening import open_store
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.training import train

CAP_MB, FLOODED_DAYS = 300, 6
# Address space that is reserved and hardly touched: two BLAS buffers of 32 MB, and two threads'
# stacks of 8. `prlimit --data` counts it, and the unit's `MemoryMax` doesn't.
RESERVED_MB = 80


def decade(data):
    """pvod-01's one year again and again, so the sun keeps its seasons."""
    path, history, bundle = pvod(data)
    start = load_site(path).timeline.day_start(START.toordinal())
    with Rival(data).started() as forecast:
        theirs = forecast(30)
    rows = [["OpenSTEF, after 30 forecasts", *(f"{mb:.1f}" for mb in theirs["mb"]), ""]]
    with running([path], "--model", bundle, "--clock", "data") as rig:

        def record(label):
            time.sleep(3)  # as between two slots: it has saved, and tidied up
            size = sum(each.stat().st_size for each in rig.state.glob("state.sqlite*")) / 1e6
            rows.append(
                [
                    label,
                    f"{rig.peak_mb:.1f}",
                    f"{rig.private_mb:.1f}",
                    f"{size:.1f}",
                ]
            )

        for year in range(11):
            copy = moved(history, year * YEAR)
            first, last = (
                max(start, copy.meter.times[0]),
                min(copy.meter.times[-1], start + 10 * YEAR),
            )
            for number, moment in enumerate(np.arange(first, last, 5 * DAY)):
                rig.rush(copy, moment, moment + 5 * DAY)
                if (year, number) == (0, 11):
                    record("60 days")
            if year in (1, 3, 5, 10):
                record(f"{year} year{'s' * (year > 1)}")
    table(
        "The daemon on pvod-01",
        ["after", "peak resident, MB", "private, MB", "database, MB"],
        rows,
    )


def with_three_models(history, random):
    """As many columns as `init`'s weather models give, made from the plant's own with noise."""
    made_from = {"dhi": "ghi", "snowfall": "wind_speed", "snow_depth": "wind_speed"}
    made_from |= {"precipitation": "wind_speed"}
    made_from |= {f"cloud_cover{at}": "relative_humidity" for at in ("", "_low", "_mid", "_high")}

    def columns(values):
        values = values | {name: values[other] for name, other in made_from.items()}
        return {
            f"{name}.{model}": column * random.uniform(0.9, 1) * ("snow" not in name)
            for name, column in values.items()
            for model in WEATHER_MODELS
        }

    runs = [run.model_copy(update={"values": columns(run.values)}) for run in history.runs]
    return History(history.series, runs)


def crowded(data):
    """Sources and neighbours are made from pvod-01 itself with noise, to measure cost alone."""
    path, history, bundle = pvod(data)
    random, more = np.random.default_rng(0), scratch() / "site.toml"
    more.write_text(
        path.read_text()
        + '[weather]\ncombine = "side-by-side"\n'
        + "".join(f'[[neighbours]]\nid = "{n}"\n' for n in "abcd")
    )
    meter = history.meter
    series = {
        f"neighbour.{n}": Series(
            meter.times, meter.values * random.uniform(0.7, 1, len(meter.times))
        )
        for n in "abcd"
    }
    runs = [
        run.model_copy(
            update={
                "values": {
                    f"{n}.{s}": v * random.uniform(0.98, 1)
                    for n, v in run.values.items()
                    for s in "abc"
                }
            }
        )
        for run in history.runs
    ]
    busy, site, rows = History(history.series | series, runs), load_site(more), []
    write_bundle(train(site, busy, START), more.with_suffix(".bundle"))
    start = site.timeline.day_start(START.toordinal())
    several, of_several = with_three_models(history, random), scratch() / "model.bundle"
    write_bundle(train(load_site(path), several, START), of_several)
    cases = {
        "as it is": (path, history, bundle),
        "`days_ahead = 7`": pvod_week(data),
        "3 weather models of 15 variables": (path, several, of_several),
        "4 neighbours, 3 sources side by side": (more, busy, more.with_suffix(".bundle")),
    }
    for label, (file, past, model) in cases.items():
        with running([file], "--model", model, "--clock", "data") as rig:
            for moment in range(start, start + 30 * DAY, 5 * DAY):
                rig.rush(past, moment, moment + 5 * DAY)
            sizes = f"{rig.peak_mb:.1f}", f"{rig.private_mb:.1f}"
            rows.append([label, *sizes, f"{model.stat().st_size / 1e6:.2f}"])
    table("30 days of pvod-01", ["site", "peak resident, MB", "private, MB", "bundle, MB"], rows)


def four(data):
    """Four data sets, moved by whole years and weeks into one spring, and into one zone."""
    folder, paths, histories, until = scratch(), [], [], date(2019, 3, 1)
    shifts = {"gefcom-load-21": 4431, "pvod-01": 0, "gefcom-wind-1": 2002, "price-pjm": 364}
    for name, days in shifts.items():
        paths.append(path := folder / f"{name}.toml")
        original = data / name / "site.toml"
        net = '[net]\ngeneration = ["pvod-01", "gefcom-wind-1"]\nprice = "price-pjm"\n' * (
            "load" in name
        )
        path.write_text(
            original.read_text().replace('"UTC"', '"Asia/Shanghai"')
            + f'[daemon]\nmodel = "{name}.bundle"\n{net}'
        )
        site, history = (
            load_site(path),
            moved(load_history(load_site(original)), days * DAY - 8 * HOUR * bool(days)),
        )
        histories.append(
            history if history.runs else with_simulated_forecast(history, site.timeline, 0)
        )
        write_bundle(train(site, histories[-1], until), path.with_suffix(".bundle"))
    start = site.timeline.day_start(until.toordinal())
    with running(paths, "--clock", "data") as rig:
        for moment in range(start, start + 30 * DAY, DAY):
            for place, history in enumerate(histories):
                rig.rush(history, moment, moment + DAY, place)
        assert (rig.state / "gefcom-load-21/net.frozen").exists()
        table(
            "Load, PV, wind and price in one daemon, with their net",
            ["after", "peak resident, MB", "private, MB"],
            [["30 days", f"{rig.peak_mb:.1f}", f"{rig.private_mb:.1f}"]],
        )


def _flood(site, hour, random, models, variables, row_minutes, providers, observed):
    """One hour's messages. Each model sends a week, and each provider too."""
    times = hour + 60 * row_minutes * np.arange(7 * 24 * 60 // row_minutes)
    sun = kind_of(site).physics.clear_sky("ghi", times)

    def column(size):
        return (size * random.uniform(0.5, 1, len(times))).round()

    for model in range(models):
        values = {f"x{n}.m{model}": column(9) for n in range(variables - 1)}
        run = WeatherRun(
            issued=hour + model, times=times, values=values | {f"ghi.m{model}": column(sun)}
        )
        yield site.topics["weather_forecast"], encode_run(run)
    for name in (f"p{n}" for n in range(providers)):
        run = ProviderRun(provider=name, issued=hour, times=times, power_kw=column(15 * sun))
        yield f"{site.topics['provider']}/{name}", encode_provider_run(run)
    for moment in range(hour, hour + HOUR, 60):
        if observed:
            values = {f"y{n}": int(random.integers(1, 9)) for n in range(observed)}
            yield site.topics["weather_observed"], json.dumps({"time": iso_time(moment), **values})
        yield site.topics["meter"], reading(moment, 15 * sun[0] * random.uniform(0.5, 1))


def _fill_past(site, state):
    """Copy the latest finished day back in time, until the daemon keeps no more of them."""
    with open_store(state, site, write=True) as store:
        for form, model in ((Day, ""), (Example, ""), (Outcome, COLD_START)):
            first, *_, last = store.records(form, model)
            for day in range(first.day - LIBRARY_DAYS, first.day):
                shift = {"times": last.times + (day - last.day) * DAY} if form is Example else {}
                store.save([last.replacing(day=day, **shift)])


def limits(data):
    """The kernel holds the daemon's private memory to the unit's cap."""
    path, rows = scratch() / "site.toml", []
    text = (data / "pvod-01/site.toml").read_text()
    path.write_text(text.replace("step_minutes = 15", "step_minutes = 5\ndays_ahead = 7"))
    site, random = load_site(path), np.random.default_rng(0)
    start = site.timeline.day_start(START.toordinal())
    cap = f"--data={(CAP_MB + RESERVED_MB) * 2**20}"
    capped = ["prlimit", cap, sys.executable, "-m", "dayahead"]
    cases = {
        "8 models of 16 variables, each hour": (1, (8, 16, 60, 0, 0)),
        "every limit reached, every 6 hours": (6, (4, 128, 10, 32, 128)),
    }
    for label, (every, sizes) in cases.items():
        rows.append([label])
        with running([path], "--clock", "data", launcher=capped) as rig:
            for hours in range(FLOODED_DAYS * 24):
                if hours == (FLOODED_DAYS - 2) * 24:
                    rig.daemon.stop()
                    _fill_past(site, rig.state)
                    rig.daemon.start()
                hour = start + hours * HOUR
                now = sizes if hours % every == 0 else (0, 0, 60, 0, sizes[-1])
                rig.send(_flood(site, hour, random, *now), qos=1)
                reached = iso_time(hour + HOUR - 300)
                rig.plants[0].wait_for(
                    "status", lambda s, t=reached: (s.get("time") or "") >= t, 300
                )
                if hours % 48 == 47:
                    rows[-1].append(f"{rig.peak_mb:.0f}")
            status = rig.plants[0].received["status"][-1]
            assert not status["rejected"], status["last_rejection"]
            assert "MemoryError" not in rig.daemon.log
            assert rig.peak_mb < CAP_MB, rows
    days = [f"{days} days" for days in range(2, FLOODED_DAYS, 2)]
    days.append("2 more, with two years stored")
    table(f"Peak resident MB, under a cap of {CAP_MB}", ["sent", *days], rows)


PARTS = {"limits": limits, "crowded": crowded, "four": four, "decade": decade}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
