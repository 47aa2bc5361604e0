"""All that an engine knows and has learned: what its stages read, and its closing steps change."""

from collections.abc import Sequence
from dataclasses import replace

from dayahead.engine.combining import REGRESSIONS
from dayahead.engine.model import Model
from dayahead.engine.table import Context
from dayahead.facts import Issue, Learned
from dayahead.facts.nominations import Nomination
from dayahead.interfaces.kind import Kind
from dayahead.kinds import kind_of
from dayahead.learning.learner import Learner
from dayahead.learning.limit import limit_kw_of
from dayahead.learning.physics import PhysicsFitting
from dayahead.learning.self_training import SelfTraining
from dayahead.members.base import Member
from dayahead.members.degree_days import DEGREE_DAYS, DegreeDays
from dayahead.memory.site_memory import SiteMemory
from dayahead.nomination.gates import Gates
from dayahead.site import Site


class EngineState:
    """A site's memory, what is learned from it, and the day-aheads that are not yet scored."""

    def __init__(self, site: Site, model: Model, sources: Sequence[Learned]) -> None:
        self.site, self.trained_model, self.timeline = site, model, model.kind.timeline
        self.trains_itself = site.forecast.self_training and model.corrected
        self.memory = SiteMemory(site, model.kind, model.mixes, model.trained_until + 1)
        self.learning = Learner(
            model.id, model.kind, site.forecast.error_days, [*sources], model.combine in REGRESSIONS
        )
        self.self_training = SelfTraining(
            model.id, sources if self.trains_itself else (), limit_kw_of(model.kind)
        )
        self.physics_fitting = PhysicsFitting(site, model.id, model.trained_days, sources)
        self.issues: dict[int, Issue] = {}
        others = (each for source in sources for each in source.others)
        self.gates = Gates(site, (each for each in others if isinstance(each, Nomination)))
        if self.trains_itself:
            self.use_fitted_physics()
        for source in sources:
            self.memory.restore(source)
        self.learning.pass_over(self.memory.library.misjudged)

    @property
    def kind(self) -> Kind:
        """The kind that suits the plant as it is now. The day library owns it."""
        return self.memory.kind

    @property
    def model(self) -> Model:
        """The model as it runs: `trained_model`, with the present `kind` in place of its own."""
        model = self.trained_model
        return model if model.kind is self.kind else replace(model, kind=self.kind)

    def context(self, moment: float, days_ahead: int | None = None) -> Context:
        """What the stages read, for a forecast as of this moment."""
        model, situation = self.model, self.memory.situation(moment, days_ahead)
        own = dict[str, Member](self.self_training.members)
        if self.trains_itself and model.kind.defaults.follows_temperature and situation.weather:
            own[DEGREE_DAYS] = DegreeDays()
        members = model.members_for(situation, own)
        return Context(self.site, model, situation, self.learning, self.issues, members)

    def use_fitted_physics(self) -> None:
        fitted, parameters = self.physics_fitting.latest, self.physics_fitting.parameters(self.kind)
        if fitted and parameters:
            self.memory.library.use(kind_of(self.site, parameters), fitted.fitted_on)
