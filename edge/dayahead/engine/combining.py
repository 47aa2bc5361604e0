"""Apply the site's rule for combining members."""

from dataclasses import dataclass

import numpy as np

from dayahead.arrays import BoolArray, FloatArray
from dayahead.combine.blend import blend, presence_groups
from dayahead.combine.meta import META_GRAPH, REGIMES, errors_of_neighbours
from dayahead.combine.regression import Slots, regressed
from dayahead.combine.weights import STEADY_HEAD_START, weigh
from dayahead.engine.learning import Learning
from dayahead.engine.model import DEFAULT_COMBINE, Model
from dayahead.facts import Regime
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
        blended, weights = blend(slots.curves, live, informed, slots.scale, self._weigh)
        if self.model.combine in REGRESSIONS and not self.model.method:
            outcomes, names = list(self.learning.outcomes.values()), list(slots.curves)
            for at, present, _ in presence_groups(slots.curves, live, informed):
                curves = {names[place]: slots.curves[names[place]][at] for place in present}
                group = Slots(curves, slots.scale[at], slots.hours[at])
                capacity = self.model.kind.capacity
                found = regressed(self.model.combine, group, outcomes, self.site.methods, capacity)
                blended[at] = blended[at] if found is None else found
        return blended, weights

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
        steady = rule in (DEFAULT_COMBINE, *REGRESSIONS) or rule.startswith("meta-")
        board = self.learning.season if steady else self.learning.scoreboard
        errors = np.array([board.relative_error(regime, name) for name in present])
        if not steady:
            return weigh(errors, rule, best)
        favoured = np.array([self.model.members[name].type == "slot-graph" for name in present])
        # A twin has nothing to add while the member that it stands in for is there.
        spare = [name.endswith("-meter") and name.removesuffix("-meter") in present for name in present]
        if np.isnan(errors).all():
            errors = np.where(favoured, 1.0, np.nan)
        return weigh(np.where(spare, np.nan, errors / (1 + STEADY_HEAD_START * favoured)), "softmax", best)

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
