"""Alarms for a step in the plant's strength, and for a bundle that no longer suits the plant."""

from math import prod

from dayahead.basics.timeline import iso_day
from dayahead.engine import Engine
from dayahead.engine.model import COLD_START
from dayahead.facts.inputs import Input
from dayahead.memory.library import WARM_DAYS
from dayahead.quality.change import shortfall
from dayahead.vetting.causes import names_text
from dayahead.vetting.habit import FEWEST_DAYS
from dayahead.vetting.natures import nature_of

# A loss is told of for this many days. A change that has lasted the second calls for training.
LOSS_DAYS, LASTING_DAYS, SMALLEST_CHANGE = 30, 12, 0.13


def loss(engine: Engine, today: int) -> str | None:
    changes = engine.memory.library.changes
    if (lost := 1 - shortfall(changes)) < SMALLEST_CHANGE or today > changes[-1].seen + LOSS_DAYS:
        return None
    if changes[-1].seen <= engine.model.trained_until and _trained_held_down(engine):
        return None
    return (
        f"output has been {lost:.0%} short since {iso_day(changes[-1].since)}, which the weather "
        "doesn't explain. The forecast follows it. If it is a new shadow, set site.horizon"
    )


def outgrown(engine: Engine, today: int) -> str | None:
    model = engine.model
    if model.id == COLD_START:
        return None
    if set(model.includes) != set(engine.site.meter.includes):
        return "retrain advised: the bundle was trained with another meter.includes"
    if model.has_other_limit:
        return "retrain advised: the bundle was trained with another limit_kw or capacity_kw"
    if changed := _changed_for_good(engine, today):
        return f"retrain advised: {names_text(changed)} sat out for weeks, and may have changed"
    if _trained_held_down(engine):
        return (
            "retrain advised: the bundle took output that was held down for all that was "
            "available. Tell of that in the history too, or leave it out with history.since"
        )
    changes = [each for each in engine.memory.library.changes if each.seen > model.trained_until]
    # A plant that has grown along with its capacity_kw is as the models know it.
    change = prod(each.factor for each in changes) - 1
    against_capacity = (1 + change) * model.trained_capacity / model.kind.capacity - 1
    if min(abs(change), abs(against_capacity)) < SMALLEST_CHANGE:
        return None
    if today < changes[-1].since + LASTING_DAYS:
        return None
    return f"retrain advised: the plant's best output has changed by {change:+.0%}"


def _changed_for_good(engine: Engine, today: int) -> list[Input]:
    """The bundle's inputs that sat out until their past had gone, and so may be taken as new."""
    model, days = engine.model, engine.memory.library.days
    later = (past for day, past in days.items() if model.trained_until < day < today)
    faults = ((past.day, fault) for past in later for fault in past.record.faults)
    lasting = {f.input for day, f in faults if day - f.since >= WARM_DAYS - FEWEST_DAYS}
    # Physics knows what these must be, and lets them back only when they are.
    unchecked = (of for of in lasting if not nature_of(of, True).follows_sun)
    return sorted(
        of for of in unchecked if of.role == "forecast" and of.name in model.inputs.forecast
    )


def _trained_held_down(engine: Engine) -> bool:
    """Whether training suspected held-down output, and the site has since begun to tell of it."""
    model, days = engine.model, engine.memory.library.days
    return bool({"throttled", "export cap"} & set(model.suspected)) and any(
        len(past.record.held_kw) for day, past in days.items() if day > model.trained_until
    )
