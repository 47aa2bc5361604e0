"""Every old name, and what has taken its place.

A key is spelt as a program would reach the thing today, but for its last part, which is old. For
a dataclass, name the class that programs construct, and not its base. A stored field also needs its
old spelling as an alias.
"""

# A module that is gone: the modules that hold what it held.
MODULES = {
    "dayahead.errors": "dayahead.basics.errors",
    "dayahead.features": "",
    "dayahead.features.kind": "dayahead.interfaces.quality dayahead.interfaces.target",
    "dayahead.features.situation": "dayahead.memory.situation",
    "dayahead.names": "dayahead.basics.names",
    "dayahead.quantiles": "dayahead.numerics.quantiles",
    "dayahead.timeline": "dayahead.basics.timeline",
}

# A name in a module: its new name there, or its whole new path.
NAMES = {
    "dayahead.basics.names.meter_twin": "fallback_name",
    "dayahead.facts.Exact": "dayahead.facts.packing.Exact",
    "dayahead.facts.Leads": "NowcastStatistics",
    "dayahead.facts.Packed": "dayahead.facts.packing.Packed",
    "dayahead.facts.Progress": "Checkpoint",
    "dayahead.facts.Slots": "SlotMeans",
    "dayahead.facts.Small": "dayahead.facts.packing.Small",
    "dayahead.features.situation.Target": "dayahead.memory.situation.TargetDay",
    "dayahead.kinds.pv.Cleaned": "dayahead.interfaces.quality.Cleaned",
    "dayahead.kinds.pv.LIGHT_WIND": "dayahead.kinds.pv.plant.LIGHT_WIND",
    "dayahead.kinds.pv.MILD_AIR_C": "dayahead.kinds.pv.plant.MILD_AIR_C",
    "dayahead.kinds.pv.Measured": "dayahead.interfaces.quality.Measured",
    "dayahead.kinds.pv.Situation": "dayahead.memory.situation.Situation",
    "dayahead.kinds.pv.Sky": "dayahead.kinds.pv.sun.Sky",
    "dayahead.members.Neighbours": "NearestDays",
    "dayahead_trainer.methods.fit_neighbours": "fit_nearest_days",
}

# A class that `released.kinds` stands in for: what to use instead.
KIND_CLASSES = {
    "dayahead.features.kind.Kind": "dayahead.interfaces.kind.Kind",
    "dayahead.kinds.Kind": "dayahead.interfaces.kind.Kind",
    "dayahead.kinds.Load": "dayahead.kinds.load_kind",
    "dayahead.kinds.Price": "dayahead.kinds.price_kind",
    "dayahead.kinds.Pv": "dayahead.kinds.pv_kind",
    "dayahead.kinds.Wind": "dayahead.kinds.wind_kind",
    "dayahead.kinds.load.Load": "dayahead.kinds.load_kind",
    "dayahead.kinds.price.Price": "dayahead.kinds.price_kind",
    "dayahead.kinds.pv.Kind": "dayahead.interfaces.kind.Kind",
    "dayahead.kinds.pv.Pv": "dayahead.kinds.pv_kind",
    "dayahead.kinds.wind.Wind": "dayahead.kinds.wind_kind",
}

# What every kind had, when a kind was one class: where that is among its parts.
KIND_PARTS = {
    **{name: f"physics.{name}" for name in ("clear", "modelled", "modelled_from", "driver")},
    **{name: f"patterns.{name}" for name in ("day_type", "summary", "statistics", "conditions")},
    **{name: f"patterns.{name}" for name in ("shape", "starting_shapes")},
    **{name: f"defaults.{name}" for name in ("methods", "candidates", "untrained", "favoured")},
    **{name: f"target.{name}" for name in ("spread", "least_spread")},
    "course": "physics.clear_sky",
    "pattern_name": "patterns.name",
    "drifts": "defaults.drifts",
    "default_members": "defaults.members",
    "to_target": "target.transform",
    "from_target": "target.inverse_transform",
    "common_features": "features.common",
    "meter_features": "features.meter",
}
PV_PARTS = {name: f"physics.{name}" for name in ("array", "sky", "sky_index", "sky_over")}
WIND_PARTS = {"curve": "physics.curve", "cut_out": "physics.cut_out"}
CALENDAR_PARTS = {
    "calendar": "patterns._calendar.features",
    "is_holiday": "patterns._calendar.is_holiday",
}

# An attribute, property, method or field of a class: its new name, or a dotted path from the
# instance. A field's entry also covers its keyword, in the constructor and in copies.
ATTRIBUTES = {
    "dayahead.daemon.service.Service.forecast": "snapshot.forecast",
    "dayahead.engine.Engine.doubted": "unconfirmed",
    "dayahead.engine.Engine.knowledge": "memory",
    "dayahead.engine.Forecast.informed": "has_weather",
    "dayahead.engine.table.ForecastTable.informed": "has_weather",
    "dayahead.facts.Checkpoint.doubted": "unconfirmed",
    "dayahead.facts.Issue.informed": "has_weather",
    "dayahead.facts.Outcome.energy_informed": "energy_has_weather",
    "dayahead.facts.Outcome.informed": "has_weather",
    "dayahead.facts.Outcome.leads": "nowcasts",
    "dayahead.facts.Outcome.surprises": "residuals",
    **{
        f"dayahead.interfaces.kind.Kind.{old}": new
        for old, new in (KIND_PARTS | PV_PARTS | WIND_PARTS | CALENDAR_PARTS).items()
    },
    "dayahead.learning.learner.Learner.calibration": "next_day.calibration",
    "dayahead.learning.learner.Learner.level": "next_day.level",
    "dayahead.learning.learner.Learner.scoreboard": "next_day.scoreboard",
    "dayahead.learning.learner.Learner.season": "next_day.season",
    "dayahead.learning.learner.Learner.sharpener": "nowcast",
    "dayahead.members.Groups.neighbours": "k",
    "dayahead.members.NearestDays.by_lead": "by_gap",
    "dayahead.members.Sequences.window_by_lead": "window_by_gap",
    "dayahead.memory.situation.Situation.apart": "side_by_side",
    "dayahead.memory.situation.Situation.informed": "has_weather",
    "dayahead.memory.situation.Situation.lead_hours": "hours_ahead",
    "dayahead.memory.situation.Situation.provided": "providers",
    "dayahead_trainer.examples.Examples.apart": "side_by_side",
    "dayahead_trainer.scores.Comparison.by_lead": "by_hours_ahead",
    "dayahead_trainer.scores.Comparison.informed": "has_weather",
}

# A keyword, as in "module.function(old)", "module.Class(old)" or "module.Class.method(old)":
# the new keyword.
KEYWORDS = {
    "dayahead.facts.column_of(series)": "variable",
    "dayahead.learning.learner.Learner.close_day(leads)": "nowcasts",
    "dayahead.members.Autoregression.by_window(lead)": "gap_days",
    **{
        f"dayahead.members.{member}.shape(lead)": "gap_days"
        for member in ("Chain", "DayGraph", "Groups", "NearestDays", "Sequences")
    },
    "dayahead.members.FourierAr.ahead(leads)": "slots_ahead",
    "dayahead.members.LagGraph.ahead(leads)": "slots_ahead",
}

# Whatever takes more than a new name: the function in `released.adapters` that makes it.
ADAPTERS = {
    "dayahead.decode.equipment.Mapper.keepalive": "keepalive",
    "dayahead.facts.beside_meter": "beside_meter",
    "dayahead.facts.is_metered": "is_metered",
    "dayahead.facts.is_weather": "is_weather",
    "dayahead.interfaces.physics.Physics.__getattr__": "parameter_of_physics",
    "dayahead.kinds.kind_of": "kind_of_physics",
}
