"""From what a site's memory holds to the sheets that vetting reads, and its verdicts on them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dayahead.basics.series import METER, included_series, key_of
from dayahead.facts import Day
from dayahead.facts.inputs import Input, Role
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import WARM_DAYS, DayLibrary, PastDay
from dayahead.numerics.arrays import FloatArray, even_overlaps, known_mean, regrouped
from dayahead.site import Site
from dayahead.vetting.habit import FEWEST_DAYS
from dayahead.vetting.peers import Panel
from dayahead.vetting.sheet import HOURS, Faults, Sheet
from dayahead.vetting.verdict import LASTING_STRAINS, judged

# Each input's values on a day's slots, or in its hours.
Columns = Mapping[Input, FloatArray]

# The last days are no part of the habits, or a fault that is slow to show would become one.
PROBATION_DAYS = 3
KEPT_VERDICTS = 8
_READ = Input("beside", METER)


def to_judge(columns: Columns) -> dict[Input, FloatArray]:
    """With each ensemble's mean for its members. Angles have no scale, and are left out."""
    groups: dict[Input, list[FloatArray]] = {}
    for of, values in columns.items():
        if not of.key.is_angle:
            groups.setdefault(of.judged_as, []).append(values)
    return {of: known_mean(np.array(g)) if g[1:] else g[0] for of, g in groups.items()}


def hourly(columns: Columns) -> dict[Input, FloatArray]:
    """In the day's 24 parts, without the columns that have nothing."""
    if not columns:
        return {}
    table = np.array([*columns.values()])
    table = regrouped(table, even_overlaps(table.shape[1], HOURS))
    hours = np.isfinite(table).sum(axis=1).tolist()
    return {of: row for of, row, known in zip(columns, table, hours, strict=True) if known}


def inputs_to_keep(columns: Columns, faults: Faults) -> dict[Role, dict[str, FloatArray]]:
    """For `Day.inputs`: all that its `forecast` and `observed` won't show as it came."""
    mixed = {of.key.variable for of in columns if of.role == "forecast" and of.key.source}
    kept: dict[Role, dict[str, FloatArray]] = {}
    for of, profile in hourly(columns).items():
        shown = of.role == "observed" or (of.role == "forecast" and of.key.variable not in mixed)
        if of in faults or not shown:
            kept.setdefault(of.role, {})[of.name] = profile
    return kept


class Vetter:
    """The judge of a site's inputs. Its verdicts follow from stored facts, and it stores none."""

    def __init__(self, site: Site, library: DayLibrary) -> None:
        self._library = library
        self._included = [Input("beside", included_series(what)) for what in {*site.meter.includes}]
        self._included.sort()
        # The days that the panel was made from, and the sheets of the last few.
        self._past: list[PastDay] = []
        self._lately: list[Sheet] = []
        self._panel: Panel | None = None
        self._verdicts: dict[tuple[int, ...], list[Faults]] = {}

    def sheet(self, day: int, columns: Columns, made_kw: FloatArray | None = None) -> Sheet:
        """From an open day's slots."""
        kind = self._library.kind
        return _sheet(kind, day, kind.physics.clear(day), hourly(columns), made_kw)

    def faults(self, today: Sheet, tomorrow: Sheet) -> list[Faults]:
        """Those of each of the two days."""
        panel = self._panel_for(today.day)
        if (key := (today.day, today.digest, tomorrow.digest)) not in self._verdicts:
            self._verdicts = dict([*self._verdicts.items()][-KEPT_VERDICTS:])
            self._verdicts[key] = judged(panel, self._lately, [today, tomorrow])
        return self._verdicts[key]

    def _panel_for(self, today: int) -> Panel:
        days, kind = self._library.days, self._library.kind
        past = [days[day] for day in range(today - WARM_DAYS, today) if day in days]
        if self._panel is None or past != self._past:
            sheets = [*map(_past_sheet, past)]
            self._past, self._lately = past, sheets[-len(LASTING_STRAINS) :]
            sheets = sheets[: max(len(past) - PROBATION_DAYS, FEWEST_DAYS)]
            together = replace(Sheet.of_days(sheets), older=partial(self._older, today - WARM_DAYS))
            self._panel, self._verdicts = Panel(together, kind, self._included), {}
        return self._panel

    def _older(self, day: int, of: Input) -> list[FloatArray]:
        """Of days so old, only the mix of a variable's sources is left."""
        forecasts = (past.record.forecast for past in self._library.before(day))
        return [each[of.key.variable] for each in forecasts if of.key.variable in each]


def _past_sheet(past: PastDay) -> Sheet:
    record: Day = past.record
    shown: dict[Role, Mapping[str, FloatArray]] = {
        "forecast": record.forecast,
        "observed": record.observed,
    }
    mixed = {key_of(n).variable for n in record.inputs.get("forecast", ()) if key_of(n).source}
    profiles = {
        Input(role, name): values
        for role, named in (*shown.items(), *record.inputs.items())
        for name, values in named.items()
        if not (named is record.forecast and name in mixed)
    }
    made_kw = None if record.snow else record.made_kw
    sheet = _sheet(past.kind, past.day, past.clear, profiles, made_kw)
    return replace(sheet, faults={fault.input: fault for fault in record.faults})


def _sheet(
    kind: Kind, day: int, clear: FloatArray, profiles: Columns, made_kw: FloatArray | None
) -> Sheet:
    absent = np.full(HOURS, np.nan)
    made = clear * np.nan if made_kw is None else made_kw / kind.capacity
    made, clear = regrouped(np.array([made, clear]), even_overlaps(len(clear), HOURS))
    shares = {of: v / kind.capacity if of.is_power else v for of, v in profiles.items()}
    read = shares.pop(_READ, absent)
    sun = kind.physics.sun_in_parts(day, HOURS)
    return Sheet(day, shares, made, read, clear, absent if sun is None else sun)
