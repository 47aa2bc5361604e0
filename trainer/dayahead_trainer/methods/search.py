"""Choose among members that search the library, by running them as the controller would."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from dayahead.members.base import Member
from dayahead.numerics.arrays import filled
from dayahead.numerics.quantiles import median_of
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import validation_start

MOST_TRIALS = 120

M = TypeVar("M", bound=Member)


def best_member(options: Sequence[M], examples: Examples) -> M:
    """The option with the least error at the latest issue times. Sitting out doesn't pay."""
    situations = examples.situations[validation_start(len(examples.situations)) :][-MOST_TRIALS:]
    errors = np.zeros(len(options))
    for situation in situations if len(options) > 1 else ():
        actual, fallback = examples.actual(situation), situation.physical
        scored = situation.ahead & np.isnan(situation.measured) & np.isfinite(actual)
        for place, option in enumerate(options):
            predicted = filled(median_of(option.predict(situation, {})), fallback)
            errors[place] += np.abs(predicted - actual)[scored].sum()
    return options[int(errors.argmin())]
