"""All the facts together."""

from pydantic import BaseModel, Field

from dayahead.facts.fitted import Example, FittedPhysics, Regressions
from dayahead.facts.issued import Issue, Outcome
from dayahead.facts.nominations import Nomination
from dayahead.facts.records import (
    Centroids,
    Checkpoint,
    Day,
    Label,
    ProviderRun,
    Readings,
    Schedule,
    WeatherRun,
)
from dayahead.facts.reports import PlantReport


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
    nominations: list[Nomination] = []
    # A portfolio's last word from each plant.
    reports: list[PlantReport] = []
