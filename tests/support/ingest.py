"""The daemon's intake without a broker or a service."""

from dayahead.daemon.ingest.clocks import DataClock
from dayahead.daemon.ingest.intake import Intake


class IntakeOf(Intake):
    """An intake that always feeds the same engine."""

    def __init__(self, engine, clock=None):
        super().__init__(engine.site, clock or DataClock())
        self.engine = engine

    def send(self, topic, payload, old=False):
        return self.take(self.engine, topic, payload, old)

    def tick(self, settled=True):
        return self.clock.tick(self.engine, settled)
