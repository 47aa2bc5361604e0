"""A set of members, ready to run: from a bundle, or the untrained ones."""

import logging
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dayahead.arrays import FloatArray
from dayahead.bundle import Bundle
from dayahead.bundle.manifest import Inputs
from dayahead.bundle.runtime import Graph
from dayahead.combine.meta import META_GRAPH
from dayahead.errors import BundleError
from dayahead.features.kind import Kind
from dayahead.features.situation import Situation
from dayahead.kinds import kind_of
from dayahead.members import UNTRAINED, AnyMember
from dayahead.members.base import Graphs
from dayahead.members.short_term import ShortTermMember
from dayahead.names import CombineName
from dayahead.site import Site
from dayahead.slots.sources import Mix

COLD_START = "cold-start"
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
    graphs: Graphs = field(default_factory=dict)
    inputs: Inputs = field(default_factory=Inputs)
    simulated_forecast_noise: float | None = None
    trained_until: int = 0
    mixes: dict[str, Mix] = field(default_factory=dict)

    @classmethod
    def untrained(cls, site: Site) -> Self:
        kind, combine = kind_of(site), site.forecast.combine or DEFAULT_COMBINE
        method = site.forecast.method if site.forecast.method in kind.untrained else None
        return cls(
            COLD_START, kind, {name: UNTRAINED[name] for name in kind.untrained}, combine, method
        )

    @classmethod
    def from_bundle(cls, site: Site, bundle: Bundle) -> Self:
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
        return cls(
            bundle.id,
            kind_of(site, manifest.array or manifest.power_curve),
            manifest.members,
            site.forecast.combine or manifest.combine,
            method,
            {n: Graph(n, content) for n, content in bundle.files.items() if n.endswith(".onnx")},
            manifest.inputs,
            manifest.simulated_forecast_noise,
            manifest.training.last.toordinal(),
            manifest.sources,
        )

    def curves(self, situation: Situation) -> dict[str, FloatArray]:
        """Each member's curve. One that fails sits out, so that the forecast still goes out."""
        curves = {}
        for name, member in self.members.items():
            if isinstance(member, ShortTermMember) and name != self.method:
                continue  # it has its say through the weights by lead
            try:
                curves[name] = member.predict(situation, self.graphs)
            except Exception:
                if member.type == "physical":
                    raise
                log.exception("member %s failed, and sits out", name)
                curves[name] = np.full((len(situation.times), member.width), np.nan)
        return curves
