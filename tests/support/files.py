"""One series of readings, and ways to write it as a file and read it back."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.site import load_site
from dayahead_trainer.history import load_history
from tests.support.sites import site_file

# Across the autumn clock change in Berlin, with days on both sides of the 12th.
UTC = pd.date_range("2024-10-10T22:00Z", "2024-10-29T22:45Z", freq="15min")
LOCAL = UTC.tz_convert("Europe/Berlin")
SECONDS = (UTC - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
KW = np.maximum(np.sin((UTC.hour + UTC.minute / 60 - 5) / 12 * np.pi).to_numpy(), 0)
KW = (KW * np.random.default_rng(0).uniform(40, 80, len(KW))).round(2)
QUARTER = pd.Timedelta("15min")
ISO = UTC.strftime("%Y-%m-%dT%H:%M:%SZ")


def table(times=ISO, values=KW, name="power_kw", **more):
    return pd.DataFrame({"time": times, name: values, **more})


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def read(folder, content, keys="", name="meter.csv", **site):
    if callable(content):
        content(folder / name)
    elif content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return history_of(folder, f'meter = "{name}"\n{keys}', **site)


def assert_clean(history, rows=slice(None)):
    assert_array_equal(history.meter.times, SECONDS[rows])
    assert_allclose(history.meter.values, KW[rows], atol=1e-6)


def history_of(folder, keys, kind="pv", zone="Europe/Berlin"):
    path = site_file(folder, f"[history]\n{keys}", 15)
    sized = "capacity_kw = 100" if kind == "pv" else f'kind = "{kind}"'
    written = path.read_text().replace("capacity_kw = 100", sized).replace("Europe/Berlin", zone, 1)
    path.write_text(written)
    return load_history(load_site(path))


CLEAN = text(table())


def renamed(frame, time):
    return text(frame.rename(columns={"time": time}))
