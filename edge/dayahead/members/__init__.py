"""The ensemble's members, as they run on the controller."""

from typing import Annotated

from pydantic import Field

from dayahead.members.baselines import Persistence, Physical, SmartPersistence
from dayahead.members.graph import DayGraph, SlotGraph
from dayahead.members.neighbours import Neighbours
from dayahead.members.sequences import Sequences

AnyMember = Annotated[
    Physical | Persistence | SmartPersistence | SlotGraph | DayGraph | Neighbours | Sequences,
    Field(discriminator="type"),
]

UNTRAINED: dict[str, AnyMember] = {
    "physical": Physical(),
    "persistence": Persistence(),
    "smart-persistence": SmartPersistence(),
}
