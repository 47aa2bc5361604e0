"""Apply the site's rule for combining members, at one lead."""

from dataclasses import dataclass

import numpy as np

from dayahead.basics.names import CombineName
from dayahead.basics.timeline import DAY, HOUR
from dayahead.combine.blend import blend, presence_groups
from dayahead.combine.meta import META_GRAPH, REGIMES, day_context, errors_on_similar_days
from dayahead.combine.regression import MemberCurves, regressed
from dayahead.combine.weights import STEADY_HEAD_START, steady_weights, weigh
from dayahead.engine.model import DEFAULT_COMBINE
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Regime
from dayahead.members.seasonal import SEASONAL
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.numerics.quantiles import SCORES, median_of

REGRESSIONS = ("qws", "qra", "qrm")
META_RULES = ("meta-knn", "meta-nn")


def combine(
    table: ForecastTable, rows: BoolArray, lead: int, context: Context
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For the rows of one lead: the quantiles, the members' weights, and the unfaded median."""
    curves = {name: curve[rows] for name, curve in table.curves.items()}
    seasonal, informed = curves.pop(SEASONAL, None), table.informed[rows]
    hours = (table.times[rows] % DAY // HOUR).astype(float)
    slots = MemberCurves(curves, table.envelope[rows], hours)
    quantiles, weights = Combiner(context, lead).blend(slots, table.live[rows], informed)
    unfaded = median_of(quantiles)
    if seasonal is not None:
        trust = _trust(context, lead, informed)
        if lead > 1:
            quantiles = seasonal + trust[:, None] * (quantiles - seasonal)
        weights = np.column_stack([weights * trust[:, None], (1 - trust) * table.live[rows]])
    least = context.model.kind.target.least_spread * slots.scale[:, None] * SCORES
    return quantiles + least, weights, unfaded


def _trust(context: Context, lead: int, informed: BoolArray) -> FloatArray:
    """A named method's forecast stays its own, except where it rests on the weather."""
    model, trust = context.model, context.learner.by_lead[lead].trust
    with_weather = trust["weather"] if model.corrected or model.method_reads_weather else 1.0
    return np.where(informed, with_weather, trust["any"] if model.corrected else 1.0)


@dataclass(frozen=True)
class Combiner:
    """A rule that has too little history yet gives way to the default one."""

    context: Context
    lead: int

    @property
    def rule(self) -> CombineName:
        """The regressions and meta-learners are fitted to tomorrow, and serve no later day."""
        rule = self.context.model.combine
        return DEFAULT_COMBINE if self.lead > 1 and rule in (*REGRESSIONS, *META_RULES) else rule

    def blend(
        self, slots: MemberCurves, live: BoolArray, informed: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Quantiles for each slot, and each member's weight in it."""
        model = self.context.model
        blended, weights = blend(
            slots.curves, live, informed, slots.scale, self._weigh, model.kind.target.spread
        )
        if self.rule in REGRESSIONS and model.corrected:
            site, names = self.context.site, list(slots.curves)
            outcomes = list(self.context.learner.outcomes.values())
            # The regressions are tuned for values near 1, which takes a capacity to be so.
            size = 1.0 if site.site.capacity_kw else float(slots.scale.max()) or 1.0
            for at, present, _ in presence_groups(slots.curves, live, informed):
                curves = {names[place]: slots.curves[names[place]][at] / size for place in present}
                group = MemberCurves(curves, slots.scale[at] / size, slots.hours[at])
                found = regressed(
                    self.rule, group, outcomes, site.methods, model.kind.capacity * size
                )
                blended[at] = blended[at] if found is None else found * size
        return blended, weights

    def _weigh(self, present: list[str], regime: Regime) -> FloatArray:
        site, model = self.context.site, self.context.model
        # A slot-level method's twin for when the weather fails is that method still.
        for own in (model.method, f"{model.method}-meter"):
            if own in present:
                return np.array([float(name == own) for name in present])
        if self.rule in META_RULES:
            if np.isfinite(predicted := self._predicted_errors(present, regime)).any():
                return weigh(predicted, site.methods.meta_weighting, site.forecast.best)
        elif self.rule not in (DEFAULT_COMBINE, *REGRESSIONS):
            scoreboard = self.context.learner.by_lead[self.lead].scoreboard
            errors = [scoreboard.relative_error(regime, name) for name in present]
            return weigh(np.array(errors), self.rule, site.forecast.best)
        return self._steady(present, regime)

    def _steady(self, present: list[str], regime: Regime) -> FloatArray:
        model, season = self.context.model, self.context.learner.by_lead[self.lead].season
        # A twin has nothing to add while the member that it stands in for is there.
        names = [
            name
            for name in present
            if name.removesuffix("-meter") == name or name.removesuffix("-meter") not in present
        ]
        types = np.array([model.members[name].type for name in names])
        favoured = np.isin(types, model.kind.defaults.favoured)
        weights = steady_weights(
            np.array([season.relative_error(regime, name) for name in names]),
            np.array([season.scored_days(regime, name) for name in names]),
            favoured if favoured.any() else types == "physical",
            STEADY_HEAD_START if regime == "weather" else 0,
        )
        return np.array([weights[names.index(name)] if name in names else 0 for name in present])

    def _predicted_errors(self, present: list[str], regime: Regime) -> FloatArray:
        model, coming = self.context.model, day_context(self.context.situation)
        if self.rule == "meta-nn" and META_GRAPH in model.graphs:
            names = list(model.members)
            logs = model.graphs[META_GRAPH](coming[None]).reshape(len(REGIMES), len(names))
            return np.exp(logs[REGIMES.index(regime), [names.index(name) for name in present]])
        outcomes = list(self.context.learner.outcomes.values())
        return errors_on_similar_days(outcomes, coming, regime, present)
