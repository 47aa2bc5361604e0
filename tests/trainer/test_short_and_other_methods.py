"""Worked examples of the methods for the next hours, and for load and price."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.facts import METER
from dayahead.kinds import kind_of
from dayahead.members.autoregression import _arx, _lear
from dayahead.members.short_term import FourierAr
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import History, Series
from dayahead_trainer.learners.convolutions import FILTERS, KERNELS, fit_heads
from dayahead_trainer.learners.vanilla import Vanilla
from dayahead_trainer.progress import SILENT
from tests.support.kinds import make_site_of, wandering
from tests.support.sites import day


def test_fourier_ar_finds_the_sidebands_and_lets_a_surprise_decay():
    site, first = make_site_of("wind"), day("2022-01-01")
    times = site.timeline.slots(first, 400).astype(float)
    days = times / 86400
    seasonal = 0.5 + 0.2 * np.cos(2 * np.pi * days) * (
        1 + 0.5 * np.cos(2 * np.pi * days / 365.2425)
    )
    power = seasonal + 0.02 * wandering(np.random.default_rng(0), len(times), 0.8)
    history = History({METER: Series(times, 100 * power)}, [])
    recent = collect_examples(site, kind_of(site), history, first + 398, SILENT).recents()[-1]
    expected, origin = seasonal[np.isin(times, recent.times)], recent.origins[5:6]
    recent = replace(recent, power=expected + 0.1 * (np.arange(72) == origin - 1))
    found = FourierAr(order=1).ahead(recent, origin, np.arange(4), {})[0]
    assert_allclose(found - expected[origin[0] :][:4], 0.1 * 0.8 ** np.arange(1, 5), atol=0.006)


def test_the_convolutions_gradients_are_those_of_the_loss():
    random = np.random.default_rng(0)
    rows, targets = random.normal(size=(20, 37)), random.normal(size=(20, 2))
    model = fit_heads(rows, targets, np.ones((20, 2)), 16)
    model = replace(model, layers=[(w.astype(float), b.astype(float)) for w, b in model.layers])
    kept = np.ones((20, sum((18 - a - b) * FILTERS[1] for a, b in KERNELS)))
    signals = model.forward(rows)
    gradients = model.backward(signals, signals[-1] - targets, kept)
    for parameter, gradient in zip(
        [p for layer in model.layers for p in layer], gradients, strict=True
    ):
        place, losses = np.unravel_index(np.abs(gradient).argmax(), gradient.shape), []
        for nudge in (1e-6, -2e-6):
            parameter[place] += nudge
            losses.append(np.square(model.forward(rows)[-1] - targets).sum() / 2)
        parameter[place] += 1e-6
        assert (losses[0] - losses[1]) / 2e-6 == pytest.approx(gradient[place], rel=0.02)


def test_vanilla_recovers_a_load_that_follows_its_equation():
    hours = np.arange(3 * 8760)
    month, weekday, hour = hours // 730 % 12, hours // 24 % 7, hours % 24
    temperature = np.random.default_rng(0).uniform(-5, 35, len(hours))
    load = (
        900
        + 20 * hours / 8760
        + 9 * month
        + 3 * weekday * (hour > 7)
        + 0.1 * hour * temperature**2
        - 0.001 * month * temperature**3
    )
    rows = np.column_stack([month, weekday, hour, hours / 8760, temperature])
    assert_allclose(
        Vanilla.fit(rows[:-8760], load[:-8760]).predict(rows[-8760:])[:, 0], load[-8760:], rtol=2e-3
    )


@pytest.mark.parametrize(
    ("fit", "tolerance"),
    [(_arx, 0.002), (lambda *inputs: _lear(*inputs, 0.2), 0.25)],
    ids=["arx", "lear"],
)
def test_autoregressions_recover_a_price_that_follows_their_equation(fit, tolerance):
    random = np.random.default_rng(0)
    own, load, weekdays = (
        random.normal(size=(5, 700, 24)),
        random.normal(size=(5, 700, 24)),
        np.eye(7)[np.arange(700) % 7],
    )
    own[0] = 0.6 * own[1] + 0.2 * own[4] + 0.1 * own[1][:, -1:] + 0.5 * load[0] - weekdays[:, 6:]
    truth, own[0, -1] = own[0, -1].copy(), 0
    assert_allclose(fit(own, [load], weekdays), truth, atol=tolerance)
