"""How each method is fitted. `docs/architecture.md` says how to add one."""

from collections.abc import Callable

from dayahead.members import UNTRAINED
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted
from dayahead_trainer.methods.boosting import fit_gbm
from dayahead_trainer.methods.committees import fit_en3
from dayahead_trainer.methods.neighbours import fit_dwknn
from dayahead_trainer.methods.sequences import fit_psf, fit_psf2

FITTERS: dict[str, Callable[[Examples], Fitted]] = {
    "gbm": fit_gbm,
    "en3": fit_en3,
    "dwknn": fit_dwknn,
    "psf": fit_psf,
    "psf2": fit_psf2,
}


def fit_method(name: str, examples: Examples) -> Fitted:
    return Fitted({name: UNTRAINED[name]}) if name in UNTRAINED else FITTERS[name](examples)
