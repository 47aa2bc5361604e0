"""The ensemble's members, as they run on the controller."""

from typing import Annotated

from pydantic import Field

from dayahead.members.analogues import Analogues
from dayahead.members.autoregression import Autoregression
from dayahead.members.baselines import (
    Climatology,
    Modelled,
    Persistence,
    Physical,
    SmartPersistence,
)
from dayahead.members.chains import Chain
from dayahead.members.graph import DayGraph, SlotGraph
from dayahead.members.groups import Groups
from dayahead.members.nearest_days import NearestDays
from dayahead.members.recurrent import Recurrent
from dayahead.members.scenarios import Scenarios
from dayahead.members.sequences import Sequences
from dayahead.members.short_term import FourierAr, LagGraph

AnyMember = Annotated[
    Physical
    | Persistence
    | SmartPersistence
    | Climatology
    | SlotGraph
    | DayGraph
    | NearestDays
    | Sequences
    | Groups
    | Chain
    | Analogues
    | Recurrent
    | Scenarios
    | FourierAr
    | LagGraph
    | Modelled
    | Autoregression,
    Field(discriminator="type"),
]

UNTRAINED: dict[str, AnyMember] = {
    "physical": Physical(),
    "persistence": Persistence(),
    "smart-persistence": SmartPersistence(),
    "arx": Autoregression(),
}
