"""Members for the next hours: Boland's `fourier-ar`, and graphs on lagged inputs."""

from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.basics.timeline import DAY, HOUR, YEAR_DAYS
from dayahead.members.base import Graphs, Member
from dayahead.memory.recent import Recent, anchor_slots, between_anchors
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, IntArray, filled
from dayahead.numerics.shapes import DAWN_SHARE

HORIZON = 4 * HOUR
DAILY_HARMONICS = 5

FEWEST_FOURIER_DAYS = 3
# A shorter history can't resolve the yearly cycle, or its sidebands about the daily ones.
FEWEST_SIDEBAND_DAYS = 0.7 * YEAR_DAYS
FOURIER_RIDGE = 1e-6  # for each row
# The autoregression is fitted to this many of the latest lit slots.
MOST_AR_ROWS = 5000
# Its roots are kept this far inside the unit circle, so that a residual dies away.
LARGEST_AR_ROOT = 0.995
# Two years of slots by 16 terms would outweigh the daemon's budget, so they go in blocks.
_BLOCKS = 20


class ShortTermMember(Member):
    @abstractmethod
    def ahead(
        self, recent: Recent, origins: IntArray, slots_ahead: IntArray, graphs: Graphs
    ) -> FloatArray:
        """Origins by slots ahead, as shares of capacity; NaN beyond its reach."""

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        curve = np.full((len(situation.times), 1), np.nan)
        ahead = situation.ahead & (situation.lead_days == 1)
        origin = np.array([situation.recent.start + ahead.argmax()])
        curve[ahead, 0] = self.ahead(situation.recent, origin, np.arange(ahead.sum()), graphs)[0]
        return curve


def harmonics(times: IntArray, cycles_a_day: FloatArray) -> FloatArray:
    """The cosines, then the sines, of these frequencies at `times`, in Unix seconds."""
    angles = 2 * np.pi * (times / DAY)[..., None] * cycles_a_day
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


class FourierAr(ShortTermMember):
    """A Fourier series for the seasons, and an autoregression on what is left. Refitted daily.

        output[t] = S(t) + R[t]
        S(t) = sum over f of a[f] cos(2 pi f t) + b[f] sin(2 pi f t)    (Boland 2020, equation 1)
        R[t] = c[1] R[t-1] + ... + c[order] R[t-order]                  (section 7)

    Output is a share of capacity. The frequencies f are zero, once a year, and once and twice a
    day. The daily ones have sidebands, a cycle a year to either side, which let the day's
    amplitude follow the season. The fit is to the last `days` days.
    """

    type: Literal["fourier-ar"] = "fourier-ar"
    days: int = Field(default=730, ge=7)
    order: int = Field(default=2, ge=1, le=8)

    def ahead(
        self, recent: Recent, origins: IntArray, slots_ahead: IntArray, graphs: Graphs
    ) -> FloatArray:
        if len(recent.past) < FEWEST_FOURIER_DAYS:
            return np.full((len(origins), len(slots_ahead)), np.nan)
        seasonal, ar_weights = recent.table.once((self, recent.today), lambda: self._refit(recent))
        state = filled(recent.power - seasonal, 0.0)[origins[:, None] + np.arange(-self.order, 0)]
        path = []
        for _ in range(slots_ahead.max() + 1):
            path.append(state @ ar_weights)
            state = np.column_stack([state[:, 1:], path[-1]])
        targets = origins[:, None] + slots_ahead
        found = np.clip(
            seasonal[targets] + np.array(path).T[:, slots_ahead],
            recent.kind.floor,
            recent.kind.limit,
        )
        return found * (recent.clear[targets] > 0)

    def _refit(self, recent: Recent) -> tuple[FloatArray, FloatArray]:
        """S at the recent slots, and the autoregression's weights, oldest lag first."""
        days, kind = recent.past[-self.days :], recent.kind
        times, power, clear = (
            np.concatenate([getattr(past, key) for past in days])
            for key in ("times", "power", "clear")
        )
        cycles = _cycles_a_day(days[-1].day - days[0].day)
        known = np.flatnonzero(np.isfinite(power) & (clear > 0))
        gram = FOURIER_RIDGE * len(known) * np.eye(2 * len(cycles))
        moment = np.zeros(2 * len(cycles))
        for part in np.array_split(known, _BLOCKS):
            terms = harmonics(times[part], cycles)
            gram, moment = gram + terms.T @ terms, moment + power[part] @ terms
        weights = np.linalg.solve(gram, moment)

        def seasonal(at: IntArray, lit: FloatArray) -> FloatArray:
            parts = [harmonics(part, cycles) @ weights for part in np.array_split(at, _BLOCKS)]
            return np.clip(np.concatenate(parts), kind.floor, kind.limit) * (lit > 0)

        residuals = filled(power - seasonal(times, clear), 0.0)
        rows = known[known >= self.order][-MOST_AR_ROWS:]
        lagged = residuals[rows[:, None] + np.arange(-self.order, 0)]
        ar_weights = np.linalg.lstsq(lagged, residuals[rows], rcond=1e-6)[0]
        return seasonal(recent.times, recent.clear), _stationary(ar_weights)


def _cycles_a_day(history_days: int) -> FloatArray:
    """The frequencies of Boland's series that this much history can resolve."""
    if history_days <= FEWEST_SIDEBAND_DAYS:
        return np.array([0.0, 1.0, 2.0])
    sidebands = np.array([-1, 0, 1]) / YEAR_DAYS
    return np.concatenate([[0, 1 / YEAR_DAYS], 1 + sidebands, 2 + sidebands])


def _stationary(ar_weights: FloatArray) -> FloatArray:
    """The weights, shrunk until no root of the autoregression exceeds `LARGEST_AR_ROOT`."""
    largest = np.abs(np.roots([1, *-ar_weights[::-1]])).max(initial=0)
    shrinkage = min(LARGEST_AR_ROOT / max(largest, 1e-9), 1)
    return ar_weights * shrinkage ** np.arange(len(ar_weights), 0, -1)


class LagGraph(ShortTermMember):
    """The last slots' clear-sky index in, and the index at each of `anchor_slots` out.

    The graph is a forest or a regression for `dtw-forest` and `dtw-arima` (Hsu 2018, section 3),
    or the convolutional network of `mh-cnn` (Alhussein 2020, 3.2).

    A row is the lags, the clear-sky output in them, the same at the anchors, the time of day, the
    irradiance on site, and for each neighbour its lag, a flag for none, and its cloud.
    """

    type: Literal["lag-graph"] = "lag-graph"
    graph: str
    lags: int = Field(ge=1, le=48)
    neighbours: int = Field(default=0, ge=0, le=8)

    def rows(self, recent: Recent, origins: IntArray) -> FloatArray:
        anchors, lagged = (
            anchor_slots(recent.kind.timeline.step, HORIZON),
            recent.lagged(origins, self.lags),
        )
        lags, clouds = recent.upwind(origins, anchors[[0, -1]], self.neighbours)
        columns = [
            lagged,
            recent.clear[np.maximum(origins[:, None] + np.arange(-self.lags, 0), 0)],
            recent.clear[origins[:, None] + anchors],
            harmonics(recent.times[origins], np.arange(1.0, DAILY_HARMONICS + 1)),
            filled(recent.sky[origins - 1], lagged[:, -1]),
            filled(lags, 0.0),
            np.isnan(lags) | (lags == 0),
            # A neighbour that is silent stands at our own cloud, which tells the model nothing new.
            filled(clouds, 1 - lagged[:, -1, None, None]).reshape(len(origins), -1),
        ]
        return np.column_stack(columns)

    def ahead(
        self, recent: Recent, origins: IntArray, slots_ahead: IntArray, graphs: Graphs
    ) -> FloatArray:
        anchors = anchor_slots(recent.kind.timeline.step, HORIZON)
        index = between_anchors(
            graphs[self.graph](self.rows(recent, origins)).T, anchors, slots_ahead
        ).T
        clear = recent.clear[origins[:, None] + slots_ahead]
        return np.where(
            slots_ahead <= anchors[-1], index * (clear + DAWN_SHARE) * (clear > 0), np.nan
        )
