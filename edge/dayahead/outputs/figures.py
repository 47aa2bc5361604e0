"""A forecast boiled down for consumers that want a few numbers, or other slots than ours."""

from datetime import datetime

import numpy as np

from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.engine.forecast import Curve, Forecast
from dayahead.numerics.arrays import FloatArray
from dayahead.slots.readings import interval_means


def day_names(days_ahead: int) -> list[str]:
    """
    >>> day_names(3)
    ['today', 'tomorrow', 'day_2', 'day_3']
    """
    return ["today", "tomorrow", *(f"day_{ahead}" for ahead in range(2, days_ahead + 1))]


def key_figures(forecast: Forecast, curve: Curve | None = None) -> dict[str, float]:
    """Of the output, or of another curve. Today's cover the whole day, as measured so far."""
    timeline, (earlier, value, _) = forecast.site.timeline, curve or forecast.output
    figures = {
        "power_now_kw": value[0],
        "energy_next_hour_kwh": _next_hour_kwh(forecast, value),
        "energy_remaining_kwh": value[forecast.day(0)].sum() * timeline.step / HOUR,
    }
    for ahead, name in enumerate(day_names(forecast.days_ahead)):
        power = np.append(() if ahead else earlier, value[forecast.day(ahead)])
        figures[f"energy_{name}_kwh"] = power.sum() * timeline.step / HOUR
        figures[f"peak_{name}_kw"] = power.max()
        figures[f"peak_{name}_time"] = timeline.slots(forecast.today + ahead)[power.argmax()]
    return {
        name: int(n) if name.endswith("_time") else round(float(n), 3)
        for name, n in figures.items()
    }


def _next_hour_kwh(forecast: Forecast, value_kw: FloatArray) -> float:
    """From the next full hour on the site's clock to the one after."""
    local = datetime.fromtimestamp(forecast.issued, forecast.site.timeline.zone)
    start = forecast.issued - local.minute * MINUTE - local.second + HOUR
    starts, edges = forecast.times.astype(float), np.array([start, start + HOUR], float)
    ends = starts + forecast.site.timeline.step
    return float(interval_means(starts, ends, value_kw, edges)[0])


def regridded(forecast: Forecast, values: FloatArray, step: int) -> tuple[list[int], FloatArray]:
    """The starts and means of slots of another length."""
    starts = forecast.times.astype(float)
    ends = starts + forecast.site.timeline.step
    edges = np.arange(starts[0] // step * step, ends[-1] + step, step)
    return edges[:-1].astype(int).tolist(), interval_means(starts, ends, values, edges, 1e-9)
