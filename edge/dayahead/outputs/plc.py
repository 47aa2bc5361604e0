"""One bare number a topic."""

from collections.abc import Iterator
from datetime import datetime

from dayahead.engine.forecast import Curve, Forecast
from dayahead.outputs.figures import day_names, key_figures
from dayahead.site import Site

EXPORT = "export/"


def withdrawn(site: Site, formerly: int, prefix: str) -> Iterator[tuple[str, str]]:
    """Empty messages, which clear the retained numbers of days that a longer horizon had."""
    for folder in ("", EXPORT) if site.site.kind != "load" else ("",):
        for day in day_names(formerly)[site.forecast.days_ahead + 1 :]:
            peaks = (f"peak_{day}_{end}" for end in ("kw", "time", "minute"))
            yield from ((f"{prefix}/{folder}{name}", "") for name in (f"energy_{day}_kwh", *peaks))


def numbers(forecast: Forecast, prefix: str) -> Iterator[tuple[str, str]]:
    """The output, and a plant's export too. That is always sent, so it can't be left stale."""
    slots = forecast.site.outputs.plc_slots
    figures = figures_of(forecast, forecast.output, slots)
    if forecast.site.site.kind != "load":
        export = figures_of(forecast, forecast.export, slots)
        figures |= {EXPORT + name: number for name, number in export.items()}
    # Last, so that a PLC can take a change in it as the sign that all the rest is in.
    figures |= {"slot_start": int(forecast.times[0]), "issued": forecast.issued}
    for name, number in figures.items():
        yield f"{prefix}/{name}", str(number) if isinstance(number, int) else f"{number:.3f}"


def figures_of(forecast: Forecast, curve: Curve, slots: int) -> dict[str, float]:
    site, figures = forecast.site, key_figures(forecast, curve)
    for day in day_names(forecast.days_ahead):
        local = datetime.fromtimestamp(figures[f"peak_{day}_time"], site.timeline.zone)
        figures[f"peak_{day}_minute"] = 60 * local.hour + local.minute
    for slot in range(slots):
        figures[f"next/{slot}"] = float(curve.value_kw[min(slot, len(forecast.times) - 1)])
    return figures
