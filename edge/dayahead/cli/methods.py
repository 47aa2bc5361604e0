"""`dayahead methods`: what each method does, in a line."""

from typing import get_args

from dayahead.basics.names import SHORT_TERM, MethodName
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead.site.plant import PlantSection

SUMMARIES: dict[MethodName, str] = {
    "physical": "a physical model, driven by the weather forecast",
    "persistence": "the last days again",
    "smart-persistence": "the last days again, scaled to the season",
    "climatology": "what days near this date have given",
    "knn": "what followed the most similar days",
    "dwknn": "the same, also judging by the weather",
    "psf": "what followed the same run of day patterns",
    "psf1": "the same, with patterns of the weather forecast",
    "psf2": "the same, with observed weather too",
    "cluster-knn": "similar days within each cluster of weather",
    "cluster-nn": "a neural network for each cluster of weather",
    "cluster-svr": "support vector regression for each cluster of weather",
    "cluster-persistence": "the last day in the same cluster of weather",
    "pair-nn": "a neural network for each change between clusters",
    "pair-svr": "support vector regression for each change between clusters",
    "pair-persistence": "the last day with the same change between clusters",
    "en1": "30 neural networks, each on a sample of the days",
    "en2": "30 neural networks, each on a sample of the inputs",
    "en3": "30 neural networks, each on a sample of both",
    "nn": "one neural network from day to day",
    "svr": "support vector regression from day to day",
    "forest": "a random forest from day to day",
    "bagging": "bagged trees from day to day",
    "gbm": "quantile boosting, slot by slot",
    "ets": "exponential smoothing",
    "sarima": "seasonal ARIMA",
    "markov": "a Markov chain of sorts of day",
    "naive-bayes": "the same, with each earlier day counted apart",
    "nar": "neural networks on the last 48 hours",
    "narx": "the same, with the weather forecast",
    "poly": "a polynomial of the last 48 hours",
    "kde": "a kernel density over the most similar past hours",
    "qknn": "quantiles of the most similar past hours",
    "qrf": "a quantile forest, slot by slot",
    "qr": "linear quantile regression, slot by slot",
    "qnn": "quantile neural networks, slot by slot",
    "lube": "a network that learns the bounds of a band",
    "scenarios": "the physical model over an ensemble of weather",
    "fourier-ar": "daily and yearly waves, with an autoregression",
    "dtw-forest": "a forest on this plant's and similar neighbours' last readings",
    "dtw-arima": "an autoregression on the same",
    "mh-cnn": "a convolutional network on the last 24 slots",
    "wind-nn": "neural networks on the wind forecast",
    "power-curve": "a fitted ramp from cut-in to rated speed",
    "vanilla": "regression on the calendar and the temperature",
    "arx": "a regression for each hour on earlier days",
    "lear": "the same with a lasso, on whole days",
}
_ANY_PLACE = {"id": "any", "timezone": "UTC", "latitude": 0.0, "longitude": 0.0}


def method_lines() -> list[str]:
    defaults = {}
    for kind in get_args(PlantSection.model_fields["kind"].annotation):
        if kind == "portfolio":
            continue  # its plants have the methods
        size = {} if kind == "price" else {"capacity_kw": 1.0}
        site = Site.model_validate({"site": _ANY_PLACE | {"kind": kind} | size})
        defaults[kind] = kind_of(site).defaults
    lines = [f"{'method':21}{'for':25}what it is"]
    for name, summary in SUMMARIES.items():
        suited = (k + "*" * (name in d.members) for k, d in defaults.items() if name in d.methods)
        lines.append(f"{name:21}{' '.join(suited):25}{summary}")
    return [
        *lines,
        "",
        "* marks those that `dayahead train` always includes. For one alone, add --method NAME.",
        f"{', '.join(SHORT_TERM)} are for the next hours: try them with backtest --intraday.",
    ]
