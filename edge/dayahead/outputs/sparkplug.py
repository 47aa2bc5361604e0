"""A forecast as Sparkplug B metrics."""

import json
import time
from datetime import datetime
from typing import Any

from dayahead.decode.sparkplug_schema import DataType, Payload
from dayahead.engine.forecast import Forecast
from dayahead.outputs.figures import day_names, key_figures
from dayahead.site import Site


def _metric_names(days_ahead: int) -> dict[str, str]:
    """By figure."""
    names = {
        "power_now_kw": "Power Now",
        "energy_next_hour_kwh": "Energy Next Hour",
        "energy_remaining_kwh": "Energy Remaining",
    }
    for day in day_names(days_ahead):
        title = day.replace("_", " ").title()
        names[f"energy_{day}_kwh"] = f"Energy {title}"
        names[f"peak_{day}_kw"] = f"Peak {title}"
        names[f"peak_{day}_time"] = f"Peak Time {title}"
    return names


def forecast_payload(site: Site, forecast: Forecast | None, day_ahead: str | None) -> bytes:
    """Every metric, always, so that a birth declares them all. Those not yet known are null."""
    payload = Payload(timestamp=int(time.time() * 1000))
    figures = key_figures(forecast) if forecast else {}
    for figure, name in _metric_names(site.forecast.days_ahead).items():
        datatype = DataType.DATE_TIME if figure.endswith("_time") else DataType.DOUBLE
        metric = add_metric(payload, f"Forecast/{name}", datatype, figures.get(figure))
        if datatype == DataType.DOUBLE:
            metric.properties.keys.append("engUnit")
            unit = "kWh" if figure.endswith("kwh") else "kW"
            metric.properties.values.add(type=DataType.STRING, string_value=unit)
    add_metric(payload, "Forecast/Mode", DataType.STRING, forecast.mode if forecast else None)
    rolling = json.loads(forecast.rolling_payload()) if forecast else None
    for folder, message in (("Forecast", rolling), ("Day Ahead", json.loads(day_ahead or "null"))):
        issued = _seconds(message["issued"]) if message else None
        add_metric(payload, f"{folder}/Issued", DataType.DATE_TIME, issued)
        add_metric(payload, f"{folder}/Curve", DataType.DATA_SET, message)
    return payload.SerializeToString()


def death_payload(session: int) -> bytes:
    payload = Payload(timestamp=int(time.time() * 1000))
    add_metric(payload, "bdSeq", DataType.INT64, session)
    return payload.SerializeToString()


def add_metric(payload: Any, name: str, datatype: DataType, value: Any) -> Any:
    metric = payload.metrics.add(name=name, timestamp=payload.timestamp, datatype=datatype)
    if datatype == DataType.DATA_SET:
        # Empty and not null, which Eclipse Tahu's JavaScript decoder can't read.
        _fill_table(metric.dataset_value, value or {"time": [], "value": [], "quantiles": {}})
    elif value is None:
        metric.is_null = True
    elif datatype in (DataType.DATE_TIME, DataType.INT64):
        metric.long_value = int(value * (1000 if datatype == DataType.DATE_TIME else 1))
    else:
        setattr(metric, f"{datatype.name.lower()}_value", value)
    return metric


def _fill_table(table: Any, message: dict[str, Any]) -> None:
    columns = {"value": message["value"], **message["quantiles"]}
    columns |= {n: message[n] for n in ("expected_output", "expected_export") if n in message}
    table.num_of_columns = len(columns) + 1
    table.columns.extend(["time", *columns])
    # Milliseconds as Int64, since that decoder takes no DateTime in a table either.
    table.types.extend([DataType.INT64, *[DataType.DOUBLE] * len(columns)])
    for stamp, *values in zip(message["time"], *columns.values(), strict=True):
        cells = table.rows.add().elements
        cells.add(long_value=1000 * _seconds(stamp))
        for value in values:
            cells.add(double_value=value)


def _seconds(stamp: str) -> int:
    return int(datetime.fromisoformat(stamp).timestamp())
