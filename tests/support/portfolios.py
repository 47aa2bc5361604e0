"""A portfolio of made-up plants, in files."""

from dataclasses import replace

from dayahead.basics.timeline import iso_time
from dayahead.facts import METER
from dayahead.site import load_site
from tests.support.sites import make_history, write_runs

SIZES = {"east": 100, "west": 300}


def write_portfolio(folder, keys="", plants='sites = ["east/site.toml", "west/site.toml"]', days=0):
    """The plants share their weather. With `days`, each has that many in history files."""
    for name, kw in SIZES.items():
        (folder / name).mkdir(exist_ok=True)
        (path := folder / name / "site.toml").write_text(
            f'[site]\nid = "{name}"\ntimezone = "Europe/Berlin"\nlatitude = 52.5\n'
            f"longitude = 13.4\ncapacity_kw = {kw}\n[forecast]\nstep_minutes = 60\n"
            + '[history]\nmeter = "meter.csv"\nforecast = "forecast.csv"\n' * bool(days)
            + "[outputs]\nportfolio = true\n" * ("remote" in plants)
        )
        if days:
            history = history_of(load_site(path), days)
            rows = zip(history.meter.times, history.meter.values, strict=True)
            lines = ["time,power_kw", *(f"{iso_time(time)},{kw:.4f}" for time, kw in rows)]
            (path.parent / "meter.csv").write_text("\n".join(lines))
            write_runs(history.runs, path.parent / "forecast.csv")
    (path := folder / "sum.toml").write_text(
        f'[site]\nid = "sum"\nkind = "portfolio"\n[portfolio]\n{plants}\n{keys}'
    )
    return path


def history_of(plant, days):
    history = make_history(plant, "2024-06-01", days)
    return replace(history, series={METER: history.meter}, runs=history.runs[1:])
