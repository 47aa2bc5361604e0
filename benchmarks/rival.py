"""OpenSTEF's side of speed.py and memory.py. It runs in its own environment, and prints JSON."""

import json
import pickle
import statistics
import sys
import time
from datetime import timedelta
from pathlib import Path

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.types import LeadTime, Q
from openstef_models.presets.forecasting_workflow import (
    ForecastingWorkflowConfig,
    LocationConfig,
    create_forecasting_workflow,
)

action, data, saved = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
# From the issue time to the end of the last day ahead.
SPAN = timedelta(hours=14, days=int(sys.argv[4]))
ISSUED, STEP = pd.Timestamp("2019-03-01T02:00Z"), timedelta(minutes=15)

if action == "fit":
    weather = pd.read_csv(data / "forecast.csv", index_col="time", parse_dates=True).drop(
        columns="issued"
    )
    rows = weather.assign(
        load=pd.read_csv(data / "meter.csv", index_col="time", parse_dates=True).power_kw
    ).rename_axis("timestamp")
    config = ForecastingWorkflowConfig(
        model_id="pvod-01",
        model="lgbm",
        quantiles=[Q(level / 10) for level in range(1, 10)],
        horizons=[LeadTime(SPAN)],
        location=LocationConfig(coordinate={"latitude": "38.18306", "longitude": "117.45722"}),
        mlflow_storage=None,
        radiation_column="ghi",
        temperature_column="temp_air",
        wind_speed_column="wind_speed",
        pressure_column="pressure",
        relative_humidity_column="relative_humidity",
    )
    workflow = create_forecasting_workflow(config)
    workflow.fit(TimeSeriesDataset(rows[rows.index < ISSUED], STEP))
    recent = rows[ISSUED - timedelta(days=14) : ISSUED + SPAN - STEP].copy()
    recent.loc[ISSUED:, "load"] = float("nan")
    saved.write_bytes(pickle.dumps((workflow, recent)))
else:
    workflow, recent = pickle.loads(saved.read_bytes())

    def forecast_seconds():
        began = time.perf_counter()
        workflow.predict(TimeSeriesDataset(recent, STEP), ISSUED.to_pydatetime())
        return time.perf_counter() - began

    # Each line of input asks for so many forecasts.
    for count in sys.stdin:
        seconds = statistics.mean(forecast_seconds() for _ in range(int(count)))
        # Not getrusage, which would count the parent's memory at the fork.
        status = Path("/proc/self/status").read_text()
        mb = [int(status.split(key)[1].split()[0]) * 1024 / 1e6 for key in ("VmHWM:", "RssAnon:")]
        print(json.dumps({"seconds": seconds, "mb": mb}), flush=True)
