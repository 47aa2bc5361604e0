"""The keys that net a load against generation, and price it."""

from typing import Annotated, Self

from pydantic import StrictFloat, model_validator

from dayahead.site.fields import Hours, OneOrMore, Section


class TariffPeriod(Hours):
    """Prices are for a kWh."""

    import_price: StrictFloat | None = None
    export_price: StrictFloat | None = None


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
