"""Other people's forecasts that can't have been meant."""

import numpy as np

from dayahead.facts import ProviderRun
from dayahead.quality.weather import HIGH_SUN_W_M2, typical_impossible
from dayahead.slots.weather import ClearSky


def provider_problem(run: ProviderRun, lowest_kw: float, highest_kw: float) -> str | None:
    """Why the run can't be used, if it can't."""
    given = run.power_kw[np.nan_to_num(run.power_kw) != 0]
    if not len(given):
        return "every value is null or zero: an outage of the provider"
    if typical_impossible(run.power_kw, lowest_kw, highest_kw) is not None:
        return (
            f"values run from {given.min():g} to {given.max():g}, which the plant can't make. "
            "Give kW, with generation positive"
        )
    return None


def usable_provider_run(
    run: ProviderRun, lowest_kw: float, highest_kw: float, clear_sky: ClearSky
) -> ProviderRun | None:
    """The run with its impossible values made missing, or None if it is an outage."""
    if not np.nan_to_num(run.power_kw).any():
        sun = clear_sky("ghi", run.times.astype(np.int64))
        # Nothing at all under a high sun is worth an alarm. A calm is not.
        frozen = sun is not None and (sun[run.power_kw == 0] > HIGH_SUN_W_M2).sum() >= 2
        return run.replacing(power_kw=run.power_kw * np.nan, impossible_kw=0.0) if frozen else None
    if (typical := typical_impossible(run.power_kw, lowest_kw, highest_kw)) is not None:
        return run.replacing(power_kw=run.power_kw * np.nan, impossible_kw=typical)
    possible = (run.power_kw >= lowest_kw) & (run.power_kw <= highest_kw)
    return run.replacing(power_kw=np.where(possible, run.power_kw, np.nan))
