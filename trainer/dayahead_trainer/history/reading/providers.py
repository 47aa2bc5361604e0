"""Other people's forecasts of the plant, from files with a column for each."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.basics.names import PROVIDER_NAME_RULE, is_provider_name
from dayahead.basics.units import POWER
from dayahead.facts import METER, ProviderRun
from dayahead.interfaces.kind import Kind
from dayahead.quality.providers import provider_problem
from dayahead.slots.providers import MOST_PROVIDERS
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.placing import stated_place
from dayahead_trainer.history.reading.units import unit_among
from dayahead_trainer.history.reading.weather import by_issue, runs_of


def provider_runs(kind: Kind, tables: Sequence[list[Column]], notes: Notes) -> list[ProviderRun]:
    """A column is in kW, unless its header has another unit in brackets."""
    parts: dict[str, list[pd.Series]] = {}
    for column in (column for columns in tables for column in columns):
        name, *units = re.split(r"\s*[(\[]", column.header.name.strip())
        unit = unit_among(column.described, POWER) if units else None
        if units and not unit and kind.unit == "kW":
            raise HistoryError(
                f"{column.path}: {column.header.name!r} must be in one of {', '.join(POWER)}."
            )
        values = column.values * (POWER[unit][0] if unit and kind.unit == "kW" else 1)
        parts.setdefault(name, []).append(by_issue(column, values, stated_place(column, notes)))
    source = str(next((column.path for columns in tables for column in columns), ""))
    return runs_by_provider({n: pd.concat(each) for n, each in parts.items()}, kind, source)


def runs_by_provider(columns: dict[str, pd.Series], kind: Kind, source: str) -> list[ProviderRun]:
    """Each column is indexed by issue and time, in seconds. `source` names them in errors."""
    if len(columns) > MOST_PROVIDERS:
        raise HistoryError(f"{source}: a site can have at most {MOST_PROVIDERS} providers.")
    runs = []
    for name, column in columns.items():
        if not isinstance(name, str) or not is_provider_name(name):
            raise HistoryError(f"{source}: {name!r} can't name a provider: {PROVIDER_NAME_RULE}.")
        values = column.dropna().to_numpy()
        whole = ProviderRun(provider=name, issued=0, times=np.empty(0), power_kw=values)
        if values.any() and (problem := provider_problem(whole, *kind.possible_kw)):
            raise HistoryError(f"{source}: {name}: {problem}.")
        if kind.role == "generation" and 0 < values.max(initial=0) < 0.002 * kind.capacity:
            raise HistoryError(
                f"{source}: {name} peaks at {values.max():g}, but capacity_kw is "
                f"{kind.capacity:g}. Give kW."
            )
        runs += [
            ProviderRun(
                provider=name, issued=run.issued, times=run.times, power_kw=run.values[METER]
            )
            for run in runs_of({METER: column.dropna()})
        ]
    return sorted(runs, key=lambda run: run.issued)
