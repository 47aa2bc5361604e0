"""A forecast boiled down for consumers that want a few numbers, or other slots than ours."""

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.engine import Forecast
from dayahead.numerics.arrays import FloatArray
from dayahead.slots.readings import interval_means


def key_figures(forecast: Forecast) -> dict[str, float]:
    """Today's figures cover the whole day: what was measured, then what is still to come."""
    step, value, tomorrow = forecast.site.timeline.step, forecast.value_kw, forecast.tomorrow
    today = np.append(forecast.earlier_kw, value[~tomorrow])
    figures = {
        "power_now_kw": value[0],
        "energy_remaining_kwh": value[~tomorrow].sum() * step / HOUR,
    }
    for name, day, power in (
        ("today", forecast.today, today),
        ("tomorrow", forecast.today + 1, value[tomorrow]),
    ):
        figures[f"energy_{name}_kwh"] = power.sum() * step / HOUR
        figures[f"peak_{name}_kw"] = power.max()
        figures[f"peak_{name}_time"] = forecast.site.timeline.slots(day)[power.argmax()]
    return {
        name: int(n) if name.endswith("_time") else round(float(n), 3)
        for name, n in figures.items()
    }


def regridded(forecast: Forecast, values: FloatArray, step: int) -> tuple[list[int], FloatArray]:
    """The starts and means of slots of another length."""
    starts = forecast.times.astype(float)
    ends = starts + forecast.site.timeline.step
    edges = np.arange(starts[0] // step * step, ends[-1] + step, step)
    return edges[:-1].astype(int).tolist(), interval_means(starts, ends, values, edges, 1e-9)
