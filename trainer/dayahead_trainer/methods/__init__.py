"""How each method is fitted. `docs/reference/architecture.md` says how to add one."""

from collections.abc import Callable

from dayahead_trainer.examples import Examples
from dayahead_trainer.methods import baselines, other_kinds, short_term, slot_models, time_series
from dayahead_trainer.methods.analogues import fit_analogues
from dayahead_trainer.methods.base import Fitted
from dayahead_trainer.methods.chains import fit_chain
from dayahead_trainer.methods.day_models import REGRESSORS, fit_day_model
from dayahead_trainer.methods.groups import fit_groups
from dayahead_trainer.methods.nearest_days import fit_nearest_days
from dayahead_trainer.methods.recurrent import fit_recurrent
from dayahead_trainer.methods.sequences import fit_sequences

_GROUPS = ("cluster-knn", "cluster-nn", "cluster-svr", "cluster-persistence")
_PAIRS = ("pair-nn", "pair-svr", "pair-persistence")

FITTERS: dict[str, Callable[[str, Examples], Fitted]] = {
    "physical": baselines.fit_physical,
    "persistence": baselines.fit_persistence,
    "smart-persistence": baselines.fit_smart_persistence,
    "climatology": baselines.fit_climatology,
    "scenarios": baselines.fit_scenarios,
    "fourier-ar": short_term.fit_fourier_ar,
    **dict.fromkeys(("dtw-forest", "dtw-arima", "mh-cnn"), short_term.fit_lag_graph),
    "power-curve": other_kinds.fit_power_curve,
    "wind-nn": other_kinds.fit_wind_network,
    "vanilla": other_kinds.fit_vanilla,
    **dict.fromkeys(("arx", "lear"), other_kinds.fit_autoregression),
    "ets": time_series.fit_ets,
    "sarima": time_series.fit_sarima,
    **dict.fromkeys(("knn", "dwknn"), fit_nearest_days),
    **dict.fromkeys(("psf", "psf1", "psf2"), fit_sequences),
    **dict.fromkeys((*_GROUPS, *_PAIRS), fit_groups),
    **dict.fromkeys(REGRESSORS, fit_day_model),
    **dict.fromkeys(("markov", "naive-bayes"), fit_chain),
    **dict.fromkeys(("nar", "narx", "poly"), fit_recurrent),
    **dict.fromkeys(("kde", "qknn"), fit_analogues),
    **dict.fromkeys(slot_models.LEARNERS, slot_models.fit_slot_model),
}
