"""The part of a kind that says which methods suit it, and how its ensemble starts out."""

from dataclasses import dataclass

from dayahead.basics.names import MethodName


@dataclass(frozen=True)
class Defaults:
    # The methods that suit it, those that training always keeps, those that join only if they do
    # well on validation days, and those that need no training.
    methods: tuple[MethodName, ...]
    members: tuple[MethodName, ...]
    candidates: tuple[MethodName, ...] = ()
    untrained: tuple[MethodName, ...] = ("physical", "persistence", "smart-persistence")
    # The types of member that start with the most weight.
    favoured: tuple[str, ...] = ("slot-graph", "self-trained")
    # Whether output can drift against a sound forecast, as when panels soil or strings fail.
    drifts: bool = False
    # Whether the latest readings say something about the next hours.
    nowcasts: bool = True
    # Until errors show otherwise, a forecast is half believed this many days after tomorrow.
    skill_half_life_days: float = 4.0
    # Multiplies the ridge penalties of the self-trained members.
    self_training_penalty: float = 1.0
    # Whether heating and cooling move it, so that the controller fits `degree-days` too.
    follows_temperature: bool = False
    # Whether it seldom falls under what it has always drawn at that time of day.
    has_base_load: bool = False
