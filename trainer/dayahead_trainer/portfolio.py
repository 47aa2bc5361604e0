"""A portfolio's history: what its plants would have reported, from a backtest of each."""

from collections.abc import Callable, Iterator

import numpy as np

from dayahead.basics.errors import DayaheadError, HistoryError
from dayahead.facts import METER
from dayahead.facts.reports import PlantReport
from dayahead.portfolio.plants import metered_sum
from dayahead.portfolio.reports import days_report
from dayahead.site import Site
from dayahead_trainer.backtest import Backtest, Plan, backtest
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.replay import without_gates


def plant_backtests(
    site: Site,
    plan: Plan,
    progress: Progress = SILENT,
    history_of: Callable[[Site], History] = load_history,
) -> Iterator[Backtest]:
    """Each plant by itself, trained as the plan says, and reporting at the portfolio's gates."""
    for plant in site.plants:
        progress.note(f"Backtesting {plant.site.id}")
        try:
            yield backtest(without_gates(plant), history_of(plant), plan, progress, portfolio=site)
        except DayaheadError as error:
            raise type(error)(f"{plant.site.id}: {error}") from None


def portfolio_history(site: Site, plan: Plan, plants: Iterator[Backtest]) -> History:
    """Its meter is the sum of the plants' exports, in the slots in which all have a reading."""
    first = (plan.learn_from or plan.start).toordinal() - 3
    end = plan.end.toordinal() + site.forecast.days_ahead
    reports, whole, noise = list[PlantReport](), [], None
    for plant in plants:
        ledger, day_of, told_on = plant.ledger(), site.timeline.day_of, 0
        kind = plant.forecasts[0].model.kind
        for forecast, outcomes in plant.reports:
            if plan.feedback and (today := day_of(forecast.issued)) > told_on:
                reports.append(days_report(ledger, kind, outcomes, told_on := today, days=2))
            reports.append(forecast)
        whole.append(days_report(ledger, kind, {}, end, days=end - first))
        noise = plant.history.simulated_forecast_noise
    slots, kw, withheld_kw = metered_sum(whole, site.timeline.step)
    if not (known := np.isfinite(kw)).any():
        raise HistoryError("In those days, there is no slot in which every plant has a reading.")
    meter, withheld = (
        Series(slots[known].astype(float), each[known], site.timeline.step)
        for each in (kw, withheld_kw)
    )
    reports.sort(key=lambda report: report.issued)
    return History({METER: meter}, [], noise, reports=reports, withheld=withheld)
