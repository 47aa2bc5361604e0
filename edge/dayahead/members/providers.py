"""Other people's forecasts of the plant, as members."""

from typing import Literal

from dayahead.members.base import Graphs, Member
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray

PROVIDER_PREFIX = "provider/"


class Provided(Member):
    """A provider's latest forecast for each slot, as it came."""

    type: Literal["provider"] = "provider"
    provider: str

    @property
    def is_provider(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        return situation.providers[self.provider][:, None]


def provider_members(situation: Situation) -> dict[str, Member]:
    return {PROVIDER_PREFIX + name: Provided(provider=name) for name in situation.providers}
