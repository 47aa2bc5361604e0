"""The keys that make a site the sum of plants, and those that it takes from their files."""

from collections.abc import Sequence
from datetime import UTC, datetime
from math import lcm
from typing import TYPE_CHECKING, Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from dayahead.site.fields import OneOrMore, Section, SitePath

if TYPE_CHECKING:
    from dayahead.site.schema import Site

MOST_PLANTS = 200
_SEASONS = [datetime(2025, month, 15, tzinfo=UTC) for month in (1, 3, 7)]

SiteFiles = Annotated[tuple[SitePath, ...], OneOrMore, Field(max_length=MOST_PLANTS)]


class PortfolioSection(Section):
    """`sites` run in the portfolio's own process. `remote` are copies of other controllers'."""

    sites: SiteFiles = ()
    remote: SiteFiles = ()

    @model_validator(mode="after")
    def _has_plants(self) -> Self:
        if not (self.sites or self.remote):
            raise ValueError('needs the files of its plants, as in sites = ["a/site.toml"]')
        return self


def with_keys_of_plants(table: dict[str, Any], plants: Sequence["Site"]) -> dict[str, Any]:
    """A portfolio's tables, with what its plants settle where it is silent."""
    from_plants: dict[str, dict[str, Any]] = {
        "site": {
            "timezone": plants[0].site.timezone,
            "capacity_kw": sum(plant.site.capacity_kw or 0 for plant in plants),
        },
        "forecast": {
            "step_minutes": lcm(*(plant.forecast.step_minutes for plant in plants)),
            "issue_time": max(plant.forecast.issue_time for plant in plants),
        },
    }
    given = {name: table.get(name, {}) for name in from_plants}
    return table | {n: from_plants[n] | keys for n, keys in given.items() if isinstance(keys, dict)}


def check_plants(site: "Site") -> None:
    """Raise ValueError if the plants can't be summed."""
    ids, own = [site.site.id, *(plant.site.id for plant in site.plants)], len(site.own_plants)
    if twice := [name for name in ids if ids.count(name) > 1]:
        raise ValueError(f"portfolio: the id {twice[0]} is there twice; each site needs its own")
    for place, plant in enumerate(site.plants):
        named = f"portfolio: {plant.site.id}"
        if _offsets(plant) != _offsets(site):
            raise ValueError(f"{named} is in {plant.site.timezone}, and so has other days")
        if plant.forecast.days_ahead < site.forecast.days_ahead:
            raise ValueError(f"{named} needs forecast.days_ahead = {site.forecast.days_ahead} too")
        if plant.forecast.step_minutes > site.forecast.step_minutes:
            step = plant.forecast.step_minutes
            raise ValueError(f"{named} has a step of {step} minutes, and the sum can't be finer")
        if place >= own and not plant.outputs.portfolio:
            raise ValueError(
                f"{named} is remote, so needs outputs.portfolio = true, on its controller and in "
                "this copy of its file"
            )


def _offsets(site: "Site") -> list[object]:
    return [moment.astimezone(ZoneInfo(site.site.timezone)).utcoffset() for moment in _SEASONS]
