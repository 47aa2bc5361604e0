"""Decide when the self-trained members are fitted again, and to what."""

import logging
from collections.abc import Sequence

import numpy as np

from dayahead.basics.timeline import iso_day
from dayahead.facts import Example, Learned, Record, Regression, Regressions
from dayahead.interfaces.kind import Kind
from dayahead.learning.examples import TrainingRows, example_of, feed_in, input_names, is_outdated
from dayahead.learning.limit import limit_changed
from dayahead.learning.regression import FOLDS, MedianRegression
from dayahead.members.self_trained import GUESSES, SelfTrained
from dayahead.members.self_trained_inputs import PROVIDERS, STARTER, is_input_for
from dayahead.memory.library import DayLibrary
from dayahead.memory.recall import recalled_situation
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import distinct

TRAINING_DAYS = 365
# A few more are kept, since a wrong clock can leave some that lie in the future.
KEPT_EXAMPLES = TRAINING_DAYS + 15
FEWEST_DAYS = 3
# It is fitted daily until it has this many days, and then every few.
YOUNG_DAYS, REFIT_EVERY_DAYS = 30, 3
HALF_LIFE_DAYS = 365.0
# The weight of a day that lacks part of the feed as it is now.
OTHER_FEED_WEIGHT = 0.3
# Library days with no example get one, this many a day, so that no turn of the loop takes long.
RECALLED_A_DAY = 45

log = logging.getLogger(__name__)


class SelfTraining:
    """Examples and fits are both stored, so a restart changes nothing."""

    def __init__(self, model: str, sources: Sequence[Learned], limit_kw: float | None) -> None:
        self._model, self._limit_kw = model, limit_kw
        self.examples = {each.day: each for source in sources for each in source.examples}
        self.members: dict[str, SelfTrained] = {}
        self._fits: Regressions | None = None
        for source in sources:
            if (fits := source.regressions) and not limit_changed(fits.limit_kw, limit_kw):
                self._use(fits)

    def remember(self, situation: Situation, factor: float = 1.0) -> list[Record]:
        """Keep an issue's situation. A recalled one shows the plant `factor` times as strong."""
        try:
            example = example_of(situation, factor)
        except Exception:
            # The issue must go out all the same.
            log.exception("no example could be made of %s", iso_day(situation.today))
            return []
        if example is None:
            return []
        self.examples[example.day] = example
        self.examples = dict(sorted(self.examples.items())[-KEPT_EXAMPLES:])
        return [example]

    def forget_after(self, day: int) -> None:
        self.examples = {d: example for d, example in self.examples.items() if d <= day}

    def refit_if_due(
        self, today: int, library: DayLibrary, kind: Kind, changed_days: Sequence[int]
    ) -> list[Record]:
        """`changed_days` have just closed, or have been revised by late readings."""
        fits = self._fits
        if (
            fits
            and fits.fitted_on <= today < fits.due_on
            and all(day >= fits.fitted_on for day in changed_days)
            and not self._feed_changed(fits.fitted_on, today)
        ):
            return []
        recalled, more_to_recall = self._recall(today, library, kind)
        examples = self._before(today)[-TRAINING_DAYS:]
        members = {}
        for name, guess in GUESSES.items():
            try:
                if fit := _fitted(examples, guess, library, kind, today):
                    members[name] = fit
            except Exception:
                log.exception("%s could not be fitted, and sits out", name)
        # One whose feed stopped early would stay young for good.
        fed = [fit.days for fit in members.values() if fit.guess in examples[-1].names]
        young = more_to_recall or min(fed, default=0) < YOUNG_DAYS
        due_on = today + (1 if young else REFIT_EVERY_DAYS)
        fits = Regressions(
            model=self._model,
            fitted_on=today,
            due_on=due_on,
            members=members,
            limit_kw=self._limit_kw,
        )
        self._use(fits)
        return [*recalled, fits]

    def _use(self, fits: Regressions) -> None:
        self._fits = fits
        self.members = {name: SelfTrained(fit=fit) for name, fit in fits.members.items()}

    def _before(self, day: int) -> list[Example]:
        earlier = (self.examples[each] for each in sorted(self.examples) if each < day)
        return [example for example in earlier if not is_outdated(example, self._limit_kw)]

    def _feed_changed(self, since: int, today: int) -> bool:
        def feeds(day: int) -> list[frozenset[str] | None]:
            latest = {guess: _latest_with(guess, self._before(day)) for guess in GUESSES.values()}
            return [feed_in(each, guess) if each else None for guess, each in latest.items()]

        return feeds(since) != feeds(today)

    def _recall(self, today: int, library: DayLibrary, kind: Kind) -> tuple[list[Record], bool]:
        """Make examples of the newest library days with no usable one. True if more are left."""
        usable = {example.day for example in self._before(today)}
        kept = sorted(usable | {past.day - 1 for past in library.before(today) if past.has_shape})
        lacking = [day for day in kept[-TRAINING_DAYS:] if day not in usable]
        recalled: list[Record] = []
        for day in lacking[-RECALLED_A_DAY:]:
            recalled += self.remember(
                recalled_situation(kind, library, day), library.days[day + 1].factor
            )
        return recalled, len(lacking) > RECALLED_A_DAY


def _latest_with(guess: str, examples: Sequence[Example]) -> Example | None:
    return next((example for example in reversed(examples) if guess in example.names), None)


def _fitted(
    examples: Sequence[Example], guess: str, library: DayLibrary, kind: Kind, today: int
) -> Regression | None:
    """On the inputs that the latest example has, so that it follows a feed that changes."""
    if (latest := _latest_with(guess, examples)) is None:
        return None
    names = tuple(n for n in input_names(latest) if is_input_for(guess, n))
    rows = TrainingRows.of(examples, names, library, kind, today)
    rows = rows.where(np.isfinite(rows.target + rows.column(guess)) & (rows.scale > 0))
    counted, order = np.unique(rows.example, return_inverse=True)
    if (days := len(counted)) < FEWEST_DAYS:
        return None
    weight = rows.scale * days / rows.scale.sum() * 0.5 ** ((days - 1 - order) / HALF_LIFE_DAYS)
    if feed := feed_in(latest, guess):
        whole = np.array([feed <= feed_in(example, guess) for example in examples])[rows.example]
        # The old days give way as the new ones come in.
        settled = min(len(distinct(rows.example[whole])) / YOUNG_DAYS, 1)
        weight *= np.where(whole, 1, OTHER_FEED_WEIGHT**settled)
    first = rows.column(guess)
    leading = (*kind.features.leading, guess, STARTER, PROVIDERS)
    regression = MedianRegression(
        names,
        rows.values,
        weight,
        kind.target.leeway(first),
        order % FOLDS,
        leading,
        kind.features.least_spreads,
    )
    return regression.fit(guess, first, rows.target, days, kind.defaults.self_training_penalty)
