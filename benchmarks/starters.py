"""The starter networks: the one that ships, and those that saw nothing from one source."""

from functools import cache, partial
from unittest.mock import patch

from backtests import fit_starter, starter_rows
from plants import Plant

from dayahead_trainer.parallel import in_parallel

# Only openly licensed sets.
SOURCES = {
    "surfrad": ("surfrad-bon", "surfrad-dra", "surfrad-psu", "surfrad-tbl"),
    "pvod": ("pvod-01", "pvod-02", "pvod-07"),
}
CREDIT = (
    "Fitted to SURFRAD irradiance with ECMWF forecasts (Yang, Wang and Hong 2022, CC BY 4.0) "
    "and to PVOD (Yao et al. 2021, doi:10.11922/sciencedb.01094, MIT licence)."
)
LONGEST_DAYS = 400


def _rows(data, name):
    """Only from before the plant's test period."""
    plant = Plant.of(data, name)
    end = plant.test.start.toordinal()
    return starter_rows(plant.site, plant.between(end - LONGEST_DAYS, end))


@cache
def starters(data):
    """By the source that each has not seen. None stands for the one that ships."""
    names = [name for names in SOURCES.values() for name in names]
    rows = dict(zip(names, in_parallel(partial(_rows, data), names), strict=True))
    return {
        unseen: fit_starter([rows[n] for n in names if n not in SOURCES.get(unseen, ())], CREDIT)
        for unseen in (None, *SOURCES)
    }


def unseen_starter(data, name):
    """A context in which the engine's starter has seen nothing from this plant's source.

    Call `starters` first, so that forked workers don't each fit them.
    """
    source = next((source for source, names in SOURCES.items() if name in names), None)
    # Looked up here, so that the cache can see which starter the stand-in gives.
    starter = starters(data)[source]
    return patch("dayahead.kinds.pv.starter.shipped_starter", lambda: starter)
