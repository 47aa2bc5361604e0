"""The names that a site file or the command line can choose from."""

import re
from typing import Literal, get_args

MethodName = Literal[
    "physical", "persistence", "smart-persistence", "climatology",
    "knn", "dwknn", "psf", "psf1", "psf2",
    "cluster-knn", "cluster-nn", "cluster-svr", "cluster-persistence",
    "pair-nn", "pair-svr", "pair-persistence",
    "en1", "en2", "en3", "nn", "svr", "forest", "bagging", "gbm", "ets", "sarima",
    "markov", "naive-bayes", "nar", "narx", "poly", "kde",
    "qknn", "qrf", "qr", "qnn", "lube", "scenarios",
    "fourier-ar", "dtw-forest", "dtw-arima", "mh-cnn",
    "wind-nn", "power-curve", "vanilla", "arx", "lear",
]  # fmt: skip
CombineName = Literal[
    "steady", "mean", "linear", "softmax", "best-linear", "best-softmax",
    "meta-knn", "meta-nn", "qws", "qra", "qrm",
]  # fmt: skip
Mode = Literal["full", "no-weather", "cold-start"]

METHODS: tuple[MethodName, ...] = get_args(MethodName)
COMBINES: tuple[CombineName, ...] = get_args(CombineName)
# These are for the next hours, and are judged by `backtest --intraday`.
SHORT_TERM: tuple[MethodName, ...] = ("fourier-ar", "dtw-forest", "dtw-arima", "mh-cnn")
# Those that suit any series with a capacity. The rest are each for one kind or two.
GENERAL_METHODS = METHODS[: METHODS.index("wind-nn")]

SOURCE_NAME_RULE = "up to 24 letters, digits, _ or -"


def is_source_name(text: str) -> bool:
    """Whether this can name a weather source, in a topic and after a variable's dot."""
    return re.fullmatch(r"\w[\w-]{0,23}", text) is not None


PROVIDER_NAME_RULE = "up to 32 letters, digits, _, - or ., and not time or issued"


def is_provider_name(text: str) -> bool:
    """Whether this can name a provider, in a topic and as a column of a history file."""
    return bool(re.fullmatch(r"\w[\w.-]{0,31}", text)) and text.lower() not in ("time", "issued")


CALENDAR_NAME_RULE = "up to 64 characters, with no /, + or #"


def is_calendar_name(text: str) -> bool:
    """Whether this can be the last level of a `schedule` topic."""
    return text.isprintable() and re.fullmatch(r"[^/+#]{1,64}", text) is not None


def fallback_name(member: str) -> str:
    """The name of a member's fallback: the same method, fitted to the meter alone."""
    return f"{member}-meter"
