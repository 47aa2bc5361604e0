"""What a kWh costs, or earns, in each slot."""

from datetime import datetime
from typing import get_args

import numpy as np

from dayahead.basics.timeline import MINUTE, Timeline
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site.net import NetSection, TariffPeriod, Weekday


def fixed_prices(net: NetSection, times: IntArray, timeline: Timeline) -> FloatArray:
    """Each slot's import and export price. Of periods that overlap, the last counts."""
    moments = (times[:, None] + np.arange(0, timeline.step, 5 * MINUTE)).tolist()
    return np.array(
        [
            np.mean([_at(net, datetime.fromtimestamp(m, timeline.zone)) for m in slot], 0)
            for slot in moments
        ]
    ).T


def _at(net: NetSection, local: datetime) -> tuple[float, float]:
    buying, selling = net.import_price or 0.0, net.export_price or 0.0
    for period in (period for period in net.tariff if _covers(period, local)):
        buying = buying if period.import_price is None else period.import_price
        selling = selling if period.export_price is None else period.export_price
    return buying, selling


def _covers(period: TariffPeriod, local: datetime) -> bool:
    after, before = local.time() >= period.start, local.time() < period.end
    return (
        ((after and before) if period.start < period.end else (after or before))
        and (not period.days or get_args(Weekday)[local.weekday()] in period.days)
        and (not period.months or local.month in period.months)
    )
