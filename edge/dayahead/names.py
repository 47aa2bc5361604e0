"""The names that a site file or the command line can choose from."""

from typing import Literal, get_args

MethodName = Literal[
    "physical",
    "persistence",
    "smart-persistence",
    "gbm",
    "en3",
    "dwknn",
    "psf",
    "psf2",
]
CombineName = Literal["mean", "linear", "softmax", "best-linear", "best-softmax"]
Mode = Literal["full", "no-weather", "cold-start"]

METHODS: tuple[MethodName, ...] = get_args(MethodName)
COMBINES: tuple[CombineName, ...] = get_args(CombineName)
