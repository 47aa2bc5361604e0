"""A set of members, ready to run: from a bundle, or the untrained ones."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dayahead.basics.errors import BundleError
from dayahead.basics.names import CombineName, fallback_name
from dayahead.bundle import Bundle
from dayahead.bundle.manifest import Inputs, Manifest
from dayahead.bundle.runtime import Graph
from dayahead.combine.meta import META_GRAPH
from dayahead.interfaces.kind import Kind
from dayahead.kinds import kind_of
from dayahead.learning.limit import SAME_WITHIN, limit_changed, limit_kw_of
from dayahead.members import UNTRAINED, AnyMember
from dayahead.members.base import Member
from dayahead.members.baselines import Physical
from dayahead.members.providers import provider_members
from dayahead.members.seasonal import SEASONAL, Seasonal
from dayahead.members.short_term import ShortTermMember
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site
from dayahead.slots.sources import Mix

COLD_START = "cold-start"
# A portfolio's model, and its one member that counts.
PLANTS = "plants"
DEFAULT_COMBINE: CombineName = "steady"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Model:
    """`method` names the member whose own forecast is wanted; the rest only stand in for it."""

    id: str
    kind: Kind
    members: dict[str, AnyMember]
    combine: CombineName
    method: str | None = None
    graphs: Mapping[str, Graph] = field(default_factory=dict)
    inputs: Inputs = field(default_factory=Inputs)
    simulated_forecast_noise: float | None = None
    trained_until: int = 0
    mixes: dict[str, Mix] = field(default_factory=dict)
    trained_days: int = 0
    trained_capacity: float = 1.0
    includes: tuple[str, ...] = ()
    # The most of a day's energy that the horizon took in the training days.
    trained_shade: float = 1.0
    # The causes that its history showed, and that the site file didn't tell of.
    suspected: tuple[str, ...] = ()
    # Whether a change of the limit has reshaped the clear-sky curve that it was trained on.
    has_other_limit: bool = False

    @classmethod
    def untrained(cls, site: Site) -> Self:
        kind, combine = kind_of(site), site.forecast.combine or DEFAULT_COMBINE
        method = site.forecast.method if site.forecast.method in kind.defaults.untrained else None
        members: dict[str, AnyMember] = {name: UNTRAINED[name] for name in kind.defaults.untrained}
        if site.portfolio:
            return cls(PLANTS, kind, members, combine, PLANTS)
        return cls(COLD_START, kind, members, combine, method)

    @classmethod
    def from_bundle(cls, site: Site, bundle: Bundle, *, lazily: bool = False) -> Self:
        """`lazily` leaves each graph unloaded, and so untried, until it is first run."""
        bundle.check_fits(site)
        manifest = bundle.manifest
        method = site.forecast.method or manifest.method
        if method and method not in manifest.members:
            raise BundleError(
                f'forecast.method is "{method}", but bundle {bundle.id} holds only '
                f"{', '.join(manifest.members)}. Train a bundle from this site file."
            )
        if site.forecast.combine == "meta-nn" and META_GRAPH not in bundle.files:
            log.warning("bundle %s was not trained for meta-nn, so meta-knn stands in", bundle.id)
        for change in bundle.changed_keys(site):
            log.warning("%s", change)
        kind, span = kind_of(site, manifest.physics), manifest.training
        fortnightly = range(span.last.toordinal(), span.first.toordinal() - 1, -14)[:26]
        return cls(
            bundle.id,
            kind,
            manifest.members,
            site.forecast.combine or manifest.combine,
            method,
            {
                name: Graph(name, content, loaded=not lazily)
                for name, content in bundle.files.items()
                if name.endswith(".onnx")
            },
            manifest.inputs,
            manifest.simulated_forecast_noise,
            span.last.toordinal(),
            manifest.sources,
            span.days,
            manifest.site.capacity_kw or 1.0,
            manifest.includes,
            max(map(kind.physics.lost_to_shade, fortnightly), default=0.0),
            manifest.suspected,
            _has_other_limit(site, kind, manifest, fortnightly),
        )

    @property
    def corrected(self) -> bool:
        """Whether what is learned may move the forecast. A named method's is its own."""
        return self.method is None

    @property
    def nowcasts(self) -> bool:
        return self.corrected and self.kind.defaults.nowcasts

    @property
    def named(self) -> tuple[str, ...]:
        """The named method, and its fallback for when the weather fails."""
        return (self.method, fallback_name(self.method)) if self.method else ()

    def take_problem(self) -> str | None:
        """Why a graph could not be loaded, if that has happened since this was last asked."""
        problems = [graph.problem for graph in self.graphs.values() if graph.problem]
        for graph in self.graphs.values():
            graph.problem = None
        return problems[0] if problems else None

    def unload_graphs(self) -> bool:
        """True if any was loaded."""
        return sum(graph.unload() for graph in self.graphs.values()) > 0

    def members_for(self, situation: Situation, own: Mapping[str, Member]) -> dict[str, Member]:
        """With the controller's `own`, the providers, and last of all the season's usual."""
        members = dict[str, Member](self.members)
        if self.has_other_limit and own:
            # The trained members' features have changed their meaning, so they sit out.
            members = {n: m for n, m in members.items() if m.type in self.kind.defaults.untrained}
        if self.corrected:
            members |= {**own, **provider_members(situation)}
        return members | ({SEASONAL: Seasonal()} if situation.days_ahead > 1 else {})

    def voters(self, members: Mapping[str, Member]) -> dict[str, Member]:
        """Without the short-term members, which count among the signals for the next hours."""
        return {
            name: member
            for name, member in members.items()
            if name == self.method or not issubclass(type(member), ShortTermMember)
        }

    def curves(
        self, situation: Situation, members: Mapping[str, Member] | None = None
    ) -> dict[str, FloatArray]:
        """Each member's curve. One that fails sits out, so that the forecast still goes out."""
        curves, members = {}, self.members_for(situation, {}) if members is None else members
        for name, member in self.voters(members).items():
            try:
                curves[name] = member.predict(situation, self.graphs)
            except Exception:
                if isinstance(member, Physical):
                    raise
                log.exception("member %s failed, and sits out", name)
                curves[name] = np.full((len(situation.times), member.width), np.nan)
        return curves


def _has_other_limit(site: Site, kind: Kind, manifest: Manifest, days: Sequence[int]) -> bool:
    """Whether any of these days' clear-sky energy differs from that under the bundle's limit."""
    if not limit_changed(manifest.limit_kw, limit_kw_of(kind)):
        return False
    trained = kind_of(site.replacing("site", limit_kw=manifest.limit_kw), manifest.physics)
    energies = (sorted(each.physics.clear(day).sum() for each in (trained, kind)) for day in days)
    return any(more > SAME_WITHIN * less for less, more in energies)
