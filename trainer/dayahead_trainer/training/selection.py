"""Choose the ensemble from how its candidates did on validation days."""

import zlib
from collections.abc import Collection, Mapping

import numpy as np

from dayahead.basics.names import fallback_name
from dayahead.bundle.manifest import Choice, Scores
from dayahead_trainer.methods.base import Fitted, graph_file

# In every bundle: the last resort when all else sits out, and the yardstick for skill.
ALWAYS = {"physical": "the last resort", "persistence": "the yardstick for skill"}
# A few weeks of validation can't rank close rivals, so only clear losers are left out.
MARGIN = 0.12


def packed_size(content: bytes) -> int:
    return len(zlib.compress(content, 9))


def choose_members(
    fitted: Fitted, scores: Mapping[str, Scores], optional: Collection[str], room_bytes: float
) -> dict[str, Choice]:
    """Optional methods must come near the best. Then the worst graphs go, until the rest fit.

    `scores` are the next-day scores that `train` prints. Members may sit out different slots, so
    they are compared by skill: by their MAE over persistence's on the same slots.
    """
    errors = {
        name: 1 - each.skill if (each := scores.get(name)) and each.skill is not None else np.nan
        for name in fitted.members
    }
    has_weather = any(m.needs_forecast and name in scores for name, m in fitted.members.items())
    reads_weather = {name: has_weather and m.reads_forecast for name, m in fitted.members.items()}
    excess: dict[str, float] = {}
    choices = {}
    for name in fitted.members:
        # A member that needs no weather is there for the days without it.
        rivals = [
            rival for rival in fitted.members if reads_weather[name] or not reads_weather[rival]
        ]
        best = min(rivals, key=lambda rival: np.nan_to_num(errors[rival], nan=np.inf))
        excess[name] = errors[name] / max(errors[best], 1e-9) - 1
        among = " without weather" if has_weather and not reads_weather[name] else ""
        standing = f"error {excess[name]:.0%} above {best}'s, the bundle's best{among}"
        standing = f"the bundle's best{among}" if name == best else standing
        standing = "not validated" if np.isnan(excess[name]) else standing
        if name in optional or name in map(fallback_name, optional):
            choices[name] = Choice(kept=bool(excess[name] <= MARGIN), why=standing)
        else:
            choices[name] = Choice(
                kept=True, why=f"{standing}; {ALWAYS.get(name, 'a standing member')}"
            )
    sizes = {
        name: packed_size(fitted.graphs[graph_file(name)])
        for name, choice in choices.items()
        if choice.kept and graph_file(name) in fitted.graphs
    }
    while sizes and sum(sizes.values()) > room_bytes:
        worst = max(sizes, key=lambda name: (np.nan_to_num(excess[name], nan=1), sizes[name]))
        why = f"its {sizes.pop(worst) / 1e3:.0f} kB don't fit within forecast.max_bundle_mb"
        choices[worst] = Choice(kept=False, why=why)
    return choices
