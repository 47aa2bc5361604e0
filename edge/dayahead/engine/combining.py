"""Apply the site's rule for combining members, at one lead."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dayahead.basics.errors import BundleError
from dayahead.basics.names import CombineName, fallback_name
from dayahead.basics.timeline import DAY, HOUR
from dayahead.combine.blend import blend, presence_groups
from dayahead.combine.fading import faded, trust_kept
from dayahead.combine.meta import META_GRAPH, REGIMES, day_context, errors_on_similar_days
from dayahead.combine.regression import MemberCurves, regressed
from dayahead.combine.weights import STEADY_HEAD_START, steady_weights, weigh
from dayahead.engine.model import DEFAULT_COMBINE, Model
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Regime
from dayahead.members.seasonal import SEASONAL
from dayahead.members.self_trained import SELF_TRAINED, SELF_TRAINED_PROVIDERS
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.numerics.quantiles import SCORES, median_of

REGRESSIONS = ("qws", "qra", "qrm")
META_RULES = ("meta-knn", "meta-nn")
# Where shade takes this much more of a day than training saw, so much weight goes to self-training.
NEW_SHADE, MOST_CEDED = 0.5, 0.8


class Combined(NamedTuple):
    """Columns of `ForecastTable`, for the rows of one lead."""

    quantiles: FloatArray
    weights: FloatArray
    trust: FloatArray
    unfaded: FloatArray


def combine(table: ForecastTable, rows: BoolArray, lead: int, context: Context) -> Combined:
    absent = table.sat_out[rows]
    curves = {n: absent if n in table.resting else curve[rows] for n, curve in table.curves.items()}
    seasonal, has_weather = curves.pop(SEASONAL, None), table.has_weather[rows]
    hours = (table.times[rows] % DAY // HOUR).astype(float)
    slots = MemberCurves(
        _without_idle_fallbacks(_without_blind(curves, has_weather, context), context),
        table.envelope[rows],
        hours,
    )
    quantiles, weights = Combiner(context, lead).blend(slots, table.live[rows], has_weather)
    unfaded, trust = median_of(quantiles), np.ones(len(hours))
    if seasonal is not None:
        fades = np.isfinite(median_of(seasonal)) & ~_stands_alone(
            context.model, curves, has_weather
        )
        trust = np.where(fades, _trust(context, lead, has_weather), 1.0)
        quantiles = np.where(trust[:, None] < 1, faded(quantiles, seasonal, trust), quantiles)
        weights = np.column_stack([weights * trust[:, None], (1 - trust) * table.live[rows]])
    least = context.model.kind.target.least_spread * slots.scale[:, None] * SCORES
    return Combined(quantiles + least, weights, trust, unfaded)


def _without_blind(
    curves: dict[str, FloatArray], has_weather: BoolArray, context: Context
) -> dict[str, FloatArray]:
    """Where there is a provider and no weather, members that usually read the weather sit out.

    They go on without it, but earned their weights with it.
    """
    given = [np.isfinite(c[:, 0]) for n, c in curves.items() if context.members[n].is_provider]
    if not given:
        return curves
    blind = (np.any(given, axis=0) & ~has_weather)[:, None]
    return {
        name: np.where(blind, np.nan, curve) if context.members[name].reads_forecast else curve
        for name, curve in curves.items()
    }


def _without_idle_fallbacks(
    curves: dict[str, FloatArray], context: Context
) -> dict[str, FloatArray]:
    """A fallback has nothing to add while the member that it stands in for is there."""
    return curves | {
        fallback: np.where(np.isfinite(main[:, :1]), np.nan, curves[fallback])
        for name, main in curves.items()
        if (fallback := fallback_name(name)) in curves and not context.members[name].is_provider
    }


def _trust(context: Context, lead: int, has_weather: BoolArray) -> FloatArray:
    """Weather from a run that is days old is as uncertain as that of so many days further on."""
    learned, age = context.learner.by_lead[lead].trust, context.situation.age_days(lead)
    aged = trust_kept(lead, lead + age, context.model.kind.defaults.skill_half_life_days)
    return np.where(has_weather, learned["weather"] * (aged if lead > 1 else 1), learned["any"])


def _stands_alone(model: Model, curves: dict[str, FloatArray], has_weather: BoolArray) -> BoolArray:
    """Where a named method gives the forecast and rests on no weather, that stays its own."""
    alone = np.zeros(len(has_weather), bool)
    for name in (name for name in reversed(model.named) if name in curves):
        own = ~(has_weather & model.members[name].reads_forecast)
        alone = np.where(np.isfinite(median_of(curves[name])), own, alone)
    return alone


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
        self, slots: MemberCurves, live: BoolArray, has_weather: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Quantiles for each slot, and each member's weight in it."""
        model = self.context.model
        blended, weights = blend(
            slots.curves, live, has_weather, slots.scale, self._weigh, model.kind.target.spread
        )
        if self.rule in REGRESSIONS and model.corrected:
            site, names = self.context.site, list(slots.curves)
            outcomes = self.context.learner.counted()
            # The regressions are tuned for values near 1, which takes a capacity to be so.
            size = 1.0 if site.site.capacity_kw else float(slots.scale.max()) or 1.0
            for at, present, _ in presence_groups(slots.curves, live, has_weather):
                curves = {names[place]: slots.curves[names[place]][at] / size for place in present}
                group = MemberCurves(curves, slots.scale[at] / size, slots.hours[at])
                found = regressed(
                    self.rule, group, outcomes, site.methods, model.kind.capacity * size
                )
                blended[at] = blended[at] if found is None else found * size
        return blended, weights

    def _weigh(self, present: list[str], regime: Regime) -> FloatArray:
        site, model = self.context.site, self.context.model
        for own in model.named:
            if own in present:
                return np.array([float(name == own) for name in present])
        if self.rule in META_RULES:
            if np.isfinite(predicted := self._predicted_errors(present, regime)).any():
                return weigh(predicted, site.methods.meta_weighting, site.forecast.best)
        elif self.rule not in (DEFAULT_COMBINE, *REGRESSIONS):
            scoreboard = self.context.learner.by_lead[self.lead].scored_in(regime).scoreboard
            errors = [scoreboard.relative_error(regime, name) for name in present]
            return weigh(np.array(errors), self.rule, site.forecast.best)
        return self._steady(present, regime)

    def _steady(self, present: list[str], regime: Regime) -> FloatArray:
        model = self.context.model
        season = self.context.learner.by_lead[self.lead].scored_in(regime).season
        types = np.array([self.context.members[name].type for name in present])
        favoured = np.isin(types, model.kind.defaults.favoured)
        if regime == "weather":
            favoured &= [self.context.members[name].reads_forecast for name in present]
        elif "provider" in types:
            favoured = (types == "provider") | (np.array(present) == SELF_TRAINED_PROVIDERS)
        weights = steady_weights(
            np.array([season.relative_error(regime, name) for name in present]),
            np.array([season.scored_days(regime, name) for name in present]),
            favoured if favoured.any() else types == "physical",
            STEADY_HEAD_START if regime == "weather" else 0,
        )
        if SELF_TRAINED not in present:
            return weights
        # A summer's bundle meets the winter's shade with a good record, and knows nothing of it.
        shade = model.kind.physics.lost_to_shade(self.context.situation.today + self.lead)
        ceded = MOST_CEDED * np.clip((shade - model.trained_shade) / NEW_SHADE, 0, 1)
        return weights + ceded * ((np.array(present) == SELF_TRAINED) - weights)

    def _predicted_errors(self, present: list[str], regime: Regime) -> FloatArray:
        model, coming = self.context.model, day_context(self.context.situation)
        outcomes = self.context.learner.counted()
        errors = errors_on_similar_days(outcomes, coming, regime, present)
        if self.rule != "meta-nn" or META_GRAPH not in model.graphs:
            return errors
        try:
            logs = model.graphs[META_GRAPH](coming[None]).reshape(len(REGIMES), -1)
        except BundleError:
            return errors
        # The networks know only the bundle's own members.
        known = dict(zip(model.members, np.exp(logs[REGIMES.index(regime)]), strict=True))
        return np.array([known.get(*pair) for pair in zip(present, errors, strict=True)])
