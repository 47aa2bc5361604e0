"""What a member is: settings that travel in the manifest, and a way to predict."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, ConfigDict

from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS
from dayahead.numerics.shapes import to_curve

Graphs = Mapping[str, Callable[[FloatArray], FloatArray]]

# How many days the target day can lie after the last complete one.
GAPS_DAYS = (1, 2)


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        populate_by_name=True,
        serialize_by_alias=True,
    )


class Member(Settings):
    if TYPE_CHECKING:
        # Each sort of member has its own, as a field.
        type: str

    @property
    def width(self) -> int:
        """The number of columns that `predict` gives."""
        return 1

    @property
    def needs_forecast(self) -> bool:
        """Whether it sits out when there is no weather forecast."""
        return False

    @property
    def reads_forecast(self) -> bool:
        """Whether it uses a weather forecast when there is one."""
        return self.needs_forecast

    @property
    def is_provider(self) -> bool:
        """Whether it is somebody else's forecast, passed on."""
        return False

    @abstractmethod
    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        """Shares of capacity for each slot of the situation, NaN where the member sits out.

        One column, or one for each of `quantiles.LEVELS`.
        """


class QuantileMember(Member):
    @property
    def width(self) -> int:
        return len(LEVELS)


class WholeDayMember(Member):
    """Predicts a day's shape from the last complete day, which lies one or two days earlier."""

    @abstractmethod
    def shape(
        self, situation: Situation, target: TargetDay, gap_days: int, graphs: Graphs
    ) -> FloatArray | None:
        """The target day's shape, or None to sit out."""

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        curve = np.full((len(situation.times), 1), np.nan)
        for target in situation.targets if len(situation.table) else ():
            gap_days = target.day - int(situation.table.days[-1])
            # It holds until a day closes or the weather forecast changes.
            work = partial(self.shape, situation, target, gap_days, graphs)
            if (
                gap_days in GAPS_DAYS
                and (
                    shape := situation.table.once(
                        (self, target.day, situation.weather_digest), work
                    )
                )
                is not None
            ):
                curve[target.span, 0] = to_curve(shape, target.clear)
        return curve
