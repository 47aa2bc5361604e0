"""Try other ways to fit the three GEFCom2014 plants, on the 15 months before their test.

Each way fits `gbm` and `qnn` to two of every three months, and is scored on the third.
"""

from datetime import date
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dayahead.basics.timeline import DAY, YEAR_DAYS
from dayahead.kinds import kind_of
from dayahead.numerics.quantiles import LEVELS, PERCENTS, SCORES, at_scores, normal_scores
from dayahead.site import load_site
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import load_history
from dayahead_trainer.methods.rows import Rows, slot_rows
from dayahead_trainer.methods.slot_models import BOOSTED_LEVELS, boost, networks
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT
from dayahead_trainer.scores import pinball
from dayahead_trainer.training.physics import fit_physics

END, PLANTS, FOLDS = date(2013, 7, 1).toordinal(), 3, 3
# The further columns that each way reads, by the start of their names.
WAYS = {
    "as shipped": (),
    "the three plants in one fit": ("plant",),
    "with the neighbours' weather": ("neighbour",),
    "with each variable an hour either side": ("side",),
    "with the time of year": ("year",),
    "with those last three": ("neighbour", "side", "year"),
}
OF_NEIGHBOURS = (
    "wx.index", "wx.index.near", "wx.cloud_cover:now", "wx.cloud_liquid_water:now",
    "wx.top_net_solar:now", "wx.precipitation:near",
)  # fmt: skip
# What makes two slots alike, with its weight; how many are taken; and their share of the blend.
LIKENESS = {
    "wx.index": 3, "wx.index.near": 2, "wx.index.day": 1, "sun.up": 1.5, "sun.east": 1.5,
    "wx.top_net_solar:now": 1, "wx.cloud_cover:near": 1, "wx.cloud_liquid_water:near": 1,
    "wx.relative_humidity:now": 0.7, "wx.precipitation:near": 0.7,
}  # fmt: skip
NEAREST, NEAREST_SHARE = 50, 0.2


def frame_of(data, number):
    """A row for each lit slot of the 24 hours after an issue, and the features that are shipped."""
    site = load_site(data / f"gefcom-solar-{number + 1}" / "site.toml")
    history = load_history(site).before(site.timeline.day_start(END))
    examples = collect_examples(
        site, kind_of(site, fit_physics(site, history)), history, END, SILENT
    )
    parts = []
    for each in examples.situations:
        sides = {
            f"side {name} {hours}": np.roll(values, hours)
            for name, values in each.inputs.items()
            for hours in (-1, 1)
            if name not in ("ghi", "pressure", "wind_direction")
        }
        part = pd.DataFrame(each.features | sides | {"actual": examples.actual(each)}, each.times)
        parts.append(part[each.ahead & (each.times < each.now + DAY) & (each.clear > 0)])
    frame = pd.concat(parts).dropna(subset=["actual", "wx.index"])
    angle = 2 * np.pi * frame.index / DAY / YEAR_DAYS
    own = {f"plant {n}": 1.0 * (n == number) for n in range(PLANTS)}
    # The competition hides the meter.
    names = [name for name in slot_rows(examples, True).names if "surprise" not in name]
    return frame.assign(**own, year_cos=np.cos(angle), year_sin=np.sin(angle)), names


def nearest(known, later):
    at = [known.names.index(name) for name in LIKENESS]
    weights = np.array([*LIKENESS.values()]) / known.values[:, at].std(axis=0)
    found = KDTree(known.values[:, at] * weights).query(later.values[:, at] * weights, NEAREST)[1]
    return np.quantile(known.target[found], LEVELS, axis=1).T


def losses(frames, shipped, further):
    """Of the two models' mean, and of that with the nearest slots."""
    names, found = [*shipped, *(n for n in frames[0] if n.startswith(further))], []
    for frame in [pd.concat(frames)] if "plant" in further else frames:
        values, scale = (
            frame[names].fillna(frame[names].median()).to_numpy(),
            frame.scale.to_numpy(),
        )
        target, days = np.minimum(frame.actual.to_numpy() / scale, 3), frame.index.to_numpy() // DAY
        rows = Rows(tuple(names), ("wx.index",), 0 * values[0], values, target, scale, days)
        folds = pd.to_datetime(frame.index, unit="s").month.to_numpy() % FOLDS
        for fold in range(FOLDS):
            known, later = rows.part(folds != fold), rows.part(folds == fold)
            trees = np.sort(boost(known).predict(later.values))
            trees = at_scores(trees, normal_scores(np.array(BOOSTED_LEVELS)), SCORES)
            both = (trees + np.sort(networks(known, 4, (32, 32)).predict(later.values))) / 2
            blends = both, both + NEAREST_SHARE * (nearest(known, later) - both)
            wide = (
                at_scores(each, SCORES, normal_scores(PERCENTS / 100)).clip(0) for each in blends
            )
            actual = frame.actual.to_numpy()[folds == fold]
            found.append(
                [
                    len(actual) * pinball(q * later.scale[:, None], actual, PERCENTS / 100)
                    for q in wide
                ]
            )
    return np.sum(found, axis=0)


def competition(data):
    frames, names = zip(*in_parallel(partial(frame_of, data), range(PLANTS)), strict=True)
    frames = [
        frame.assign(
            **{
                f"neighbour {away} {name}": frames[(at + away) % PLANTS][name]
                for away in range(1, PLANTS)
                for name in OF_NEIGHBOURS
            }
        )
        for at, frame in enumerate(frames)
    ]
    found = np.array(in_parallel(partial(losses, frames, names[0]), [*WAYS.values()]))
    rows = [
        [way, *(f"{r:.3f}" for r in each / found[0, 0])]
        for way, each in zip(WAYS, found, strict=True)
    ]
    table(
        "Other ways to fit GEFCom2014",
        ["pinball ÷ the shipped way's", "alone", "blended with nearest slots"],
        rows,
    )


PARTS = {"competition": competition}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
