"""Choose the ensemble from how its candidates did on validation days."""

import zlib
from collections.abc import Collection, Sequence

import numpy as np

from dayahead.bundle.manifest import Choice
from dayahead.combine.scoreboard import Scoreboard
from dayahead.facts import Outcome, Regime
from dayahead_trainer.methods.base import Fitted, graph_file

# In every bundle: the last resort when all else sits out, and the yardstick for skill.
ALWAYS = {"physical": "the last resort", "persistence": "the yardstick for skill"}
# A few weeks of validation can't rank close rivals, so only clear losers are left out.
MARGIN = 0.12


def packed_size(content: bytes) -> int:
    return len(zlib.compress(content, 9))


def choose_members(
    fitted: Fitted, outcomes: Sequence[Outcome], optional: Collection[str], room_bytes: float
) -> dict[str, Choice]:
    """Optional methods must come near the best. Then the worst graphs go, until the rest fit."""
    board = Scoreboard(max(len(outcomes), 1), outcomes)
    has_weather = any(outcome.errors_kw["weather"] for outcome in outcomes)
    informed = {
        name: member.needs_forecast or (has_weather and name == "physical")
        for name, member in fitted.members.items()
    }
    excess: dict[str, float] = {}
    choices = {}
    for name in fitted.members:
        # A member that needs no weather is there for the days without it.
        rivals = [rival for rival in fitted.members if informed[name] or not informed[rival]]
        regime: Regime = "weather" if informed[name] else "any"
        best = np.fmin.reduce([board.relative_error(regime, rival) for rival in rivals])
        excess[name] = board.relative_error(regime, name) / best - 1
        among = (
            ""
            if not has_weather
            else " with weather"
            if regime == "weather"
            else " without weather"
        )
        standing = f"error {excess[name]:.0%} above the best{among}"
        standing = f"the best{among}" if excess[name] == 0 else standing
        standing = "not validated" if np.isnan(excess[name]) else standing
        if name.removesuffix("-meter") in optional:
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
