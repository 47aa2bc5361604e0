"""A plant's side of a portfolio: its reports, from its forecast and its finished days."""

from collections.abc import Iterable, Mapping

import numpy as np

from dayahead.engine.forecast import LEVEL_COLUMNS, Forecast
from dayahead.facts import Outcome
from dayahead.facts.reports import RESIDUAL_PARTS, PlantDays, PlantForecast
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS
from dayahead.quality.meter import IDLE_SHARE
from dayahead.site import Site
from dayahead.statement.ledger import Ledger
from dayahead.sums.dependence import Errors

# A portfolio still gets all of its meter after a silence of so many days.
REPORTED_DAYS = 14
# The alarms that cast doubt on a plant's forecast, and so on the sum.
TOLD_ALARMS = ("clock", "fault", "input", "meter", "model", "setup", "weather")


def forecast_report(forecast: Forecast, alarms: Iterable[str] = ()) -> PlantForecast:
    export, timeline = forecast.export, forecast.site.timeline
    earlier = np.repeat(np.nan_to_num(export.earlier_kw)[:, None], len(LEVELS), axis=1)
    return PlantForecast(
        plant=forecast.site.site.id,
        issued=forecast.issued,
        mode=forecast.mode,
        alarms=tuple(name for name in TOLD_ALARMS if name in alarms),
        start=timeline.day_start(forecast.today),
        step=timeline.step,
        quantiles_kw=np.vstack([earlier, np.sort(export.percentiles_kw[:, LEVEL_COLUMNS])]),
        available=np.append(np.ones(len(earlier)), forecast.available.clip(0, 1)),
        has_weather=np.append(np.zeros(len(earlier)), forecast.has_weather),
        withheld_kw=np.append(
            np.zeros(len(earlier)), _withheld_kw(forecast.site, forecast.limit_kw)
        ),
    )


def days_report(
    ledger: Ledger,
    kind: Kind,
    outcomes: Mapping[int, Outcome],
    today: int,
    days: int = REPORTED_DAYS,
) -> PlantDays:
    """As of the start of `today`."""
    site, export_kw, withheld_kw = ledger.site, [], []
    for day in range(today - days, today):
        metered = ledger.metered(day)
        kw = metered.export_kw(site.site.export_limit_kw)
        # A solar meter that sleeps at night must not take a wind farm's nights out of the sum.
        asleep = np.isnan(kw) & (kind.physics.clear(day) < IDLE_SHARE) & np.isfinite(kw).any()
        export_kw.append(np.where(asleep, 0, kw))
        withheld_kw.append(_withheld_kw(site, metered.limit_kw) * metered.at_limit(kind.capacity))
    errors = Errors.of(site.timeline.step, {d: each for d, each in outcomes.items() if d < today})
    return PlantDays(
        plant=site.site.id,
        issued=site.timeline.day_start(today),
        start=site.timeline.day_start(today - days),
        step=site.timeline.step,
        export_kw=np.concatenate(export_kw),
        withheld_kw=np.concatenate(withheld_kw),
        days=tuple(errors.hourly),
        residuals=np.reshape([*errors.hourly.values()], (-1, RESIDUAL_PARTS)),
        within=errors.within,
    )


def _withheld_kw(site: Site, limit_kw: FloatArray) -> FloatArray:
    ceilings = site.site.capacity_kw, site.site.export_limit_kw
    return np.maximum(min(kw for kw in ceilings if kw is not None) - limit_kw, 0)
