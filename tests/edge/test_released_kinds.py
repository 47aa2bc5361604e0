"""Programs that use or subclass the kinds of release 0.1.0 keep working."""

from dataclasses import replace

import numpy as np
import pytest

from dayahead import kinds
from dayahead.engine import Engine, Model
from dayahead.kinds import Array, PowerCurve, kind_of
from dayahead.members import UNTRAINED
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import assert_sound, at, day, make_history, make_site, run_days

pytestmark = pytest.mark.filterwarnings("ignore:dayahead.* is deprecated:DeprecationWarning")
SORTS = ("pv", "wind", "load", "price")
JUNE = day("2024-06-01")


def plant(sort):
    """The old class, and what it takes."""
    site = make_site() if sort == "pv" else make_site_of(sort)
    more = {"pv": [Array.described_by(make_site().site)], "wind": [PowerCurve()]}.get(sort, [])
    return getattr(getattr(kinds, sort), sort.title()), (site, *more)


def forecast_with(kind, site, days=2, method="physical"):
    history = (make_history if site.site.kind == "pv" else make_history_of)(site, "2024-06-01", 9)
    model = Model("own", kind, {"physical": UNTRAINED["physical"]}, "steady", method)
    return run_days(Engine(site, model), history, JUNE, days)[-1]


@pytest.mark.parametrize("sort", SORTS)
def test_a_kind_is_an_instance_of_its_class_alone(sort):
    cls, given = plant(sort)
    own = type("Own", (cls,), {})
    for kind in (kind_of(given[0]), cls(*given), own(*given)):
        assert [each for each in SORTS if isinstance(kind, getattr(kinds, each.title()))] == [sort]
        assert isinstance(kind, kinds.Kind)
    assert issubclass(own, kinds.Kind)
    assert not isinstance(cls(*given), own)
    assert not isinstance(sort, cls)


@pytest.mark.parametrize("sort", SORTS)
def test_a_subclass_changes_the_forecast_by_what_it_overrides_alone(sort):
    cls, given = plant(sort)

    class Halved(cls):
        def features(self, situation):
            made = super().features(situation)
            return made | {"physical": made["physical"] / 2}

    usual, same, halved = (
        forecast_with(each(*given), given[0]) for each in (cls, type("Same", (cls,), {}), Halved)
    )
    assert usual.value_kw.max() > 10
    assert same.percentiles_kw == pytest.approx(usual.percentiles_kw)
    assert halved.members_kw["physical"] == pytest.approx(usual.members_kw["physical"] / 2)
    tomorrow = usual.tomorrow
    assert halved.value_kw[tomorrow] == pytest.approx(usual.value_kw[tomorrow] / 2, abs=0.01)


def test_an_override_reaches_the_kinds_other_methods_and_outlasts_self_training():
    cls, (site, array) = plant("pv")

    class Dark(cls):
        def sky_index(self, day, weather):
            return 0 * cls.sky_index(self, day, weather)

    forecast = forecast_with(kind := Dark(site, array), site, days=8, method=None)
    assert forecast.model.kind is kind
    assert forecast.members_kw["physical"][forecast.tomorrow] == pytest.approx(0)
    assert kind.physics.planes == kind.array.planes == array.planes


def test_a_subclass_sets_values_in_its_body_or_on_itself():
    class Small(kinds.Wind):
        default_members = (*kinds.Wind.default_members, "kde")
        unit = "MW"

        def __init__(self, site):
            super().__init__(site, PowerCurve())
            self.limit, self.cut_out = 0.3, 11.0

    site = make_site_of("wind")
    kind = Small(site)
    assert kind.defaults.members == (*kind_of(site).defaults.members, "kde")
    assert "kde" not in kind_of(site).defaults.members
    speeds = {"wind_speed_100m": np.repeat([10.0, 12.0], 12)}
    assert {*kind.modelled(JUNE, speeds)} == {0.3, 0}
    assert (forecast_with(kind, site).percentiles_kw.max(), kind.unit) == (30, "MW")


def test_a_subclass_has_its_own_holidays_and_storms():
    class Closed(kinds.Load):
        def is_holiday(self, day):
            return True

    class Stormy(kinds.Wind):
        def features(self, situation):
            made = super().features(situation)
            return made | {"bare": 0 * made["bare"]}

    site = make_site_of("load")
    engine = Engine(site, replace(Model.untrained(site), kind=Closed(site)))
    features = engine.memory.situation(at("2024-06-04T10:00Z")).features
    assert features["holiday"].all()
    assert features["sunday"].all()
    site = make_site_of("wind")
    forecast = forecast_with(Stormy(site, PowerCurve()), site, method=None)
    assert forecast.value_kw[forecast.tomorrow] == pytest.approx(0)


def test_a_kind_of_ones_own_trains_itself_on_its_own_target():
    class Tide(kinds.Kind):
        common_features = ("moon",)

        def __init__(self, site):
            self.curve = 0.4
            super().__init__(site)
            self.physics = PowerCurve(top=0.5)

        def clean(self, day, measured):
            return kinds.pv.Cleaned(measured.share, {}, snow=False)

        def features(self, situation):
            ones = np.ones(len(situation.times))
            made = {"scale": ones, "physical": self.curve * ones, "mid": self.physics.top * ones}
            return made | {"moon": np.sin(situation.times / 7115)}

        def to_target(self, features, actual):
            return actual - features["mid"]

        def from_target(self, features, slots, target):
            return target + features["mid"][slots, None]

        def pattern_name(self, shape, shapes):
            return "tide"

    site = make_site_of("wind")
    forecast = forecast_with(Tide(site), site, days=6, method=None)
    assert forecast.members_kw["physical"] == pytest.approx(40)
    assert np.isfinite(forecast.members_kw["self-trained-meter"]).all()


def test_kind_takes_a_site_or_parts():
    plain = kinds.Kind(make_site(limit_kw=80.0))
    assert (plain.capacity, plain.limit, plain.clear(JUNE).sum()) == (100, 0.8, 24)
    cls, given = plant("pv")
    of_parts = kinds.Kind(**vars(replace(cls(*given), unit="MW")))
    assert (of_parts.unit, of_parts.driver, of_parts.clear(JUNE)[0]) == ("MW", "ghi", 0)


def test_a_kinds_physics_stands_for_its_parameters():
    site = make_site_of("wind")
    kind = kind_of(site, PowerCurve(top=0.5))
    assert kind.physics.model_dump()["top"] == kind_of(site, kind.physics).curve.top == 0.5
    assert not hasattr(kind.physics, "nothing")


def test_a_kind_answers_to_its_old_names():
    from dayahead.features.kind import Kind

    kind, today = kind_of(make_site()), day("2024-06-01")
    assert isinstance(kind, Kind)
    assert not isinstance("pv", Kind)
    assert kind.clear(today) is kind.physics.clear(today)
    assert kind.course("ghi", kind.timeline.slots(today)).max() > 700
    assert kind.pattern_name(np.ones(20), np.ones((1, 20))) == "clear"
    assert "gbm" in kind.default_members


def test_a_subclass_of_the_old_kind_still_forecasts():
    from dayahead.features.kind import Cleaned, Kind

    class Tide(Kind):
        methods = default_members = ("physical",)
        common_features = ()

        def __init__(self, site):
            self.least_spread = 0.01
            super().__init__(site)

        def clean(self, day, measured):
            return Cleaned(measured.share, {}, snow=False)

        def features(self, situation):
            ones = np.ones(len(situation.times))
            return {"scale": ones, "physical": 0.4 * situation.clear, "bare": 0.5 * ones}

        def clear(self, day):
            return 0.5 * super().clear(day)

        def pattern_name(self, shape, shapes):
            return "spring tide"

    site = make_site_of("wind", forecast={"days_ahead": 2})
    engine = Engine(site, Model("tide", Tide(site), {"physical": UNTRAINED["physical"]}, "steady"))
    forecast = run_days(engine, make_history_of(site, "2024-06-01", 5), day("2024-06-01"), 4)[-1]
    assert_sound(forecast)
    assert forecast.members_kw["physical"] == pytest.approx(20)
    assert forecast.value_kw[forecast.tomorrow] == pytest.approx(10)
    assert {label.name for label in engine.learning.labels.values()} == {"spring tide"}
