"""What a kWh costs, or earns, in each slot."""

from datetime import datetime

import numpy as np

from dayahead.basics.timeline import Timeline
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site.net import NetSection


def fixed_prices(net: NetSection, times: IntArray, timeline: Timeline) -> FloatArray:
    """Each slot's import and export price. Of periods that overlap, the last counts."""
    return np.array(
        [
            np.mean([_at(net, datetime.fromtimestamp(m, timeline.zone)) for m in slot], 0)
            for slot in timeline.moments_in(times)
        ]
    ).T


def _at(net: NetSection, local: datetime) -> tuple[float, float]:
    buying, selling = net.import_price or 0.0, net.export_price or 0.0
    for period in (period for period in net.tariff if period.covers(local)):
        buying = buying if period.import_price is None else period.import_price
        selling = selling if period.export_price is None else period.export_price
    return buying, selling
