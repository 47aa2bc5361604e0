"""From a forecast to the nomination: its curve, and a gate's issue of that."""

from typing import TYPE_CHECKING

import numpy as np

from dayahead.facts.nominations import Nomination
from dayahead.nomination.gates import DeliverySpan, Opening
from dayahead.nomination.rule import block_means, block_starts, cheapest_kw, per_kw
from dayahead.numerics.arrays import FloatArray

if TYPE_CHECKING:
    from dayahead.engine.forecast import Forecast


def nominated_kw(forecast: "Forecast") -> FloatArray:
    """The cheapest curve for the export. It is level in each block, and rounded as the file is."""
    site, export = forecast.site, forecast.export
    if (rule := site.nomination) is None:
        return export.value_kw
    blocks = block_starts(forecast.times, site.timeline, site.settlement_step)
    capacity_kw = forecast.available * (site.site.capacity_kw or np.nan)
    by_slot = export.percentiles_kw, export.value_kw, capacity_kw
    percentiles_kw, expected_kw, capacity_kw = (block_means(each, blocks) for each in by_slot)
    is_load = forecast.model.kind.role == "load"
    kw = cheapest_kw(rule, percentiles_kw, expected_kw, capacity_kw, is_load)
    factor = per_kw(rule.unit, site.settlement_step)
    return kw if rule.digits is None else (kw * factor).round(rule.digits) / factor


def nominate(
    forecast: "Forecast", opening: Opening, span: DeliverySpan, number: int = 1
) -> Nomination:
    site, export = forecast.site, forecast.export
    slots = (forecast.times >= span.start) & (forecast.times < span.end)
    issue = Nomination(
        day=span.day,
        number=number,
        gate=opening.gate.label,
        due=opening.due,
        issued=forecast.issued,
        model=forecast.model.id,
        mode=forecast.mode,
        start=span.start,
        step=site.timeline.step,
        block=site.settlement_step,
        value_kw=forecast.value_kw[slots],
        export_kw=export.value_kw[slots],
        low_kw=export.percentiles_kw[slots, 9],
        high_kw=export.percentiles_kw[slots, 89],
        nomination_kw=forecast.nomination_kw[slots],
        available=forecast.available[slots],
        limit_kw=forecast.limit_kw[slots],
        has_weather=forecast.weather_coverage(slots) > 0.5,
        plants=tuple(sorted(forecast.plants)),
        withheld_kw=forecast.plants_withheld_kw[slots] if forecast.plants else (),
        includes=site.meter.includes,
        capacity_kw=site.site.capacity_kw,
        export_limit_kw=site.site.export_limit_kw,
        rule=site.nomination.rule_keys if site.nomination else {},
    )
    if site.nomination is None:
        return issue
    from dayahead.nomination.files import file_name, file_text  # other sites are spared it

    return issue.replacing(file=file_name(site, issue), text=file_text(site, issue))
