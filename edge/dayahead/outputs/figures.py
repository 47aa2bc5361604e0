"""A forecast boiled down for consumers that want a few numbers, or other slots than ours."""

from datetime import datetime

import numpy as np

from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.engine.forecast import Forecast
from dayahead.numerics.arrays import FloatArray
from dayahead.slots.readings import interval_means


def day_names(days_ahead: int) -> list[str]:
    """
    >>> day_names(3)
    ['today', 'tomorrow', 'day_2', 'day_3']
    """
    return ["today", "tomorrow", *(f"day_{ahead}" for ahead in range(2, days_ahead + 1))]


def key_figures(forecast: Forecast) -> dict[str, float]:
    """Today's figures cover the whole day: what was measured, then what is still to come."""
    timeline, value = forecast.site.timeline, forecast.value_kw
    figures = {
        "power_now_kw": value[0],
        "energy_next_hour_kwh": _next_hour_kwh(forecast),
        "energy_remaining_kwh": value[forecast.day(0)].sum() * timeline.step / HOUR,
    }
    for ahead, name in enumerate(day_names(forecast.days_ahead)):
        power = np.append(() if ahead else forecast.earlier_kw, value[forecast.day(ahead)])
        figures[f"energy_{name}_kwh"] = power.sum() * timeline.step / HOUR
        figures[f"peak_{name}_kw"] = power.max()
        figures[f"peak_{name}_time"] = timeline.slots(forecast.today + ahead)[power.argmax()]
    return {
        name: int(n) if name.endswith("_time") else round(float(n), 3)
        for name, n in figures.items()
    }


def _next_hour_kwh(forecast: Forecast) -> float:
    """From the next full hour on the site's clock to the one after."""
    local = datetime.fromtimestamp(forecast.issued, forecast.site.timeline.zone)
    start = forecast.issued - local.minute * MINUTE - local.second + HOUR
    starts, edges = forecast.times.astype(float), np.array([start, start + HOUR], float)
    ends = starts + forecast.site.timeline.step
    return float(interval_means(starts, ends, forecast.value_kw, edges)[0])


def regridded(forecast: Forecast, values: FloatArray, step: int) -> tuple[list[int], FloatArray]:
    """The starts and means of slots of another length."""
    starts = forecast.times.astype(float)
    ends = starts + forecast.site.timeline.step
    edges = np.arange(starts[0] // step * step, ends[-1] + step, step)
    return edges[:-1].astype(int).tolist(), interval_means(starts, ends, values, edges, 1e-9)
