"""The keys that net a load against generation, and price it."""

from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictFloat, StrictInt, field_validator, model_validator

from dayahead.site.fields import Clock, OneOrMore, Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class TariffPeriod(Section):
    """Prices are for a kWh. A period that ends no later than it starts runs past midnight."""

    start: Clock = time(0)
    end: Clock = time(0)
    days: Annotated[tuple[Weekday, ...], OneOrMore] = ()
    months: tuple[Annotated[StrictInt, Field(ge=1, le=12)], ...] = ()
    import_price: StrictFloat | None = None
    export_price: StrictFloat | None = None

    @field_validator("end", mode="before")
    @classmethod
    def _midnight(cls, clock: Any) -> Any:
        return "00:00" if clock == "24:00" else clock


class NetSection(Section):
    """`generation` and `price` are the ids of other sites in the same daemon."""

    generation: Annotated[tuple[str, ...], OneOrMore] = ()
    price: str | None = None
    import_price: StrictFloat | None = None
    export_price: StrictFloat | None = None
    tariff: tuple[TariffPeriod, ...] = ()

    @property
    def priced(self) -> bool:
        return self.price is not None or self.import_price is not None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.tariff and not self.priced:
            raise ValueError(
                "a tariff needs import_price or price, for the hours that it leaves out"
            )
        if len(set(self.generation)) < len(self.generation):
            raise ValueError("generation names a site twice")
        return self
