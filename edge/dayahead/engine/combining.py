"""Apply the site's rule for combining members."""

from dataclasses import dataclass

import numpy as np

from dayahead.arrays import BoolArray, FloatArray
from dayahead.combine.blend import blend, presence_groups
from dayahead.combine.meta import META_GRAPH, REGIMES, errors_of_neighbours
from dayahead.combine.regression import Slots, regressed
from dayahead.combine.weights import STEADY_HEAD_START, steady_weights, weigh
from dayahead.engine.learning import Learning
from dayahead.engine.model import DEFAULT_COMBINE, Model
from dayahead.facts import Regime
from dayahead.quantiles import SCORES
from dayahead.site import Site

REGRESSIONS = ("qws", "qra", "qrm")


@dataclass(frozen=True)
class Combiner:
    """A rule that has too little history yet gives way to the default one."""

    site: Site
    model: Model
    learning: Learning
    context: FloatArray

    def combine(
        self, slots: Slots, live: BoolArray, informed: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Quantiles for each slot, and each member's weight in it."""
        blended, weights = blend(
            slots.curves, live, informed, slots.scale, self._weigh, self.model.kind.spread
        )
        if self.model.combine in REGRESSIONS and not self.model.method:
            outcomes, names = list(self.learning.outcomes.values()), list(slots.curves)
            # The regressions are tuned for values near 1, which takes a capacity to be so.
            size = 1.0 if self.site.site.capacity_kw else float(slots.scale.max()) or 1.0
            for at, present, _ in presence_groups(slots.curves, live, informed):
                curves = {names[place]: slots.curves[names[place]][at] / size for place in present}
                group = Slots(curves, slots.scale[at] / size, slots.hours[at])
                found = regressed(
                    self.model.combine,
                    group,
                    outcomes,
                    self.site.methods,
                    self.model.kind.capacity * size,
                )
                blended[at] = blended[at] if found is None else found * size
        return blended + self.model.kind.least_spread * slots.scale[:, None] * SCORES, weights

    def _weigh(self, present: list[str], regime: Regime) -> FloatArray:
        # A slot-level method's twin for when the weather fails is that method still.
        for own in (self.model.method, f"{self.model.method}-meter"):
            if own in present:
                return np.array([float(name == own) for name in present])
        rule, best = self.model.combine, self.site.forecast.best
        if (
            rule.startswith("meta-")
            and np.isfinite(predicted := self._predicted(present, regime)).any()
        ):
            return weigh(predicted, self.site.methods.meta_weighting, best)
        if rule not in (DEFAULT_COMBINE, *REGRESSIONS) and not rule.startswith("meta-"):
            errors = [self.learning.scoreboard.relative_error(regime, name) for name in present]
            return weigh(np.array(errors), rule, best)
        # A twin has nothing to add while the member that it stands in for is there.
        names = [
            name
            for name in present
            if name.removesuffix("-meter") == name or name.removesuffix("-meter") not in present
        ]
        types, season = np.array([self.model.members[n].type for n in names]), self.learning.season
        favoured = np.isin(types, self.model.kind.favoured)
        weights = steady_weights(
            np.array([season.relative_error(regime, name) for name in names]),
            np.array([season.scored_days(regime, name) for name in names]),
            favoured if favoured.any() else types == "physical",
            STEADY_HEAD_START if regime == "weather" else 0,
        )
        return np.array([weights[names.index(name)] if name in names else 0 for name in present])

    def _predicted(self, present: list[str], regime: Regime) -> FloatArray:
        if self.model.combine == "meta-nn" and META_GRAPH in self.model.graphs:
            names = list(self.model.members)
            logs = self.model.graphs[META_GRAPH](self.context[None]).reshape(
                len(REGIMES), len(names)
            )
            return np.exp(logs[REGIMES.index(regime), [names.index(name) for name in present]])
        return errors_of_neighbours(
            [*self.learning.outcomes.values()], self.context, regime, present
        )
