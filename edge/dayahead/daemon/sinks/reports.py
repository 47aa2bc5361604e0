"""A plant's reports to a portfolio on another controller."""

from collections.abc import Iterator

from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.facts.reports import PlantReport
from dayahead.outputs.places import place_of
from dayahead.portfolio.reports import TOLD_ALARMS, forecast_report


class ReportTopics(Sink):
    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return _has_new_forecast(new, old) or new.days is not old.days

    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        for report in new_reports(new, old if new.epoch == old.epoch else Snapshot(self.site)):
            yield f"{place_of(self.site, 'portfolio')}/{report.type}", report.model_dump_json()


def new_reports(new: Snapshot, old: Snapshot) -> Iterator[PlantReport]:
    if new.days and new.days is not old.days:
        yield new.days
    if new.forecast and _has_new_forecast(new, old):
        yield forecast_report(new.forecast, new.alarms)


def _has_new_forecast(new: Snapshot, old: Snapshot) -> bool:
    changed = new.alarms.keys() ^ old.alarms.keys()
    return new.forecast is not old.forecast or not changed.isdisjoint(TOLD_ALARMS)
