"""Solar plants."""

from functools import partial

from dayahead.basics.names import GENERAL_METHODS
from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import FeatureSet
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.target import Target
from dayahead.kinds.pv.cleaning import clean_day
from dayahead.kinds.pv.diagnosis import Diagnosis
from dayahead.kinds.pv.features import (
    COMMON_FEATURES,
    LEADING_FEATURES,
    LEAST_SPREADS,
    METER_FEATURES,
    pv_features,
)
from dayahead.kinds.pv.patterns import SkyPatterns
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.pv.starter import starter_forecast
from dayahead.quality import meter
from dayahead.site import Site

DEFAULTS = Defaults(
    methods=GENERAL_METHODS,
    members=(
        "physical", "persistence", "smart-persistence", "gbm", "qnn", "qr", "en3", "dwknn", "psf2",
    ),
    candidates=("kde", "climatology"),
    drifts=True,
)  # fmt: skip


def pv_kind(site: Site, array: Array) -> Kind:
    physics = SolarPhysics(site, array)
    return Kind(
        physics=physics,
        clean=partial(clean_day, physics),
        features=FeatureSet(
            partial(pv_features, physics),
            COMMON_FEATURES,
            METER_FEATURES,
            LEADING_FEATURES,
            least_spreads=LEAST_SPREADS,
            starter=starter_forecast,
        ),
        target=Target(),
        patterns=SkyPatterns(physics),
        defaults=DEFAULTS,
        capacity=site.site.capacity_kw or 1.0,
        limit=physics.limit,
        possible=(meter.LOWEST_SHARE, meter.HIGHEST_SHARE),
        diagnose=Diagnosis(site, physics),
        strengthened=lambda by: pv_kind(site, array.scaled(by)),
    )
