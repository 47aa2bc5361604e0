"""All the facts together."""

from pydantic import BaseModel, Field

from dayahead.facts.fitted import Example, FittedPhysics, Regressions
from dayahead.facts.issued import Issue, Outcome
from dayahead.facts.records import (
    Centroids,
    Checkpoint,
    Day,
    Label,
    ProviderRun,
    Readings,
    Record,
    Schedule,
    WeatherRun,
)


class Learned(BaseModel, defer_build=True):
    """What an engine starts from, out of a bundle or a store."""

    days: list[Day] = []
    runs: list[WeatherRun] = []
    issues: list[Issue] = []
    outcomes: list[Outcome] = []
    labels: list[Label] = []
    centroids: Centroids | None = None
    schedule: Schedule = Field(default_factory=Schedule)
    readings: list[Readings] = []
    progress: Checkpoint = Field(default_factory=Checkpoint)
    provider_runs: list[ProviderRun] = []
    examples: list[Example] = []
    regressions: Regressions | None = None
    physics: FittedPhysics | None = None
    # Those with a name. The bare topic's is `schedule`.
    calendars: list[Schedule] = []
    # A store's nominations, and a portfolio's last reports. No bundle has any, so they need no
    # schema here, which would take memory.
    others: list[Record] = Field(default_factory=list, exclude=True)
