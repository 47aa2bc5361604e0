"""Minimise a function of a few numbers. The controller has no scipy."""

from collections.abc import Callable

import numpy as np

from dayahead.numerics.arrays import FloatArray

MOST_STEPS = 150


def nelder_mead(
    loss: Callable[[FloatArray], float], start: FloatArray, steps: FloatArray, tolerance: float
) -> FloatArray:
    """A local minimum near `start` (Nelder and Mead 1965).

    The first simplex reaches `steps` along each axis. The search ends once it has shrunk to
    `tolerance` times that.

    >>> bowl = lambda point: float(np.square(point - [1, -2]).sum())
    >>> nelder_mead(bowl, np.zeros(2), np.ones(2), 1e-4).round(2)
    array([ 1., -2.])
    """

    def tried(point: FloatArray) -> tuple[float, FloatArray]:
        return loss(point), point

    corners = [tried(point) for point in (start, *(start + np.diag(steps)))]
    for _ in range(MOST_STEPS):
        corners.sort(key=lambda corner: corner[0])
        points = np.array([point for _, point in corners])
        if (np.ptp(points, axis=0) <= tolerance * steps).all():
            break
        centre = points[:-1].mean(axis=0)
        away = centre - points[-1]
        reflected = tried(centre + away)
        if reflected[0] < corners[0][0]:
            expanded = tried(centre + 2 * away)
            corners[-1] = expanded if expanded[0] < reflected[0] else reflected
        elif reflected[0] < corners[-2][0]:
            corners[-1] = reflected
        elif (contracted := tried(centre - away / 2))[0] < corners[-1][0]:
            corners[-1] = contracted
        else:
            corners[1:] = [tried((points[0] + point) / 2) for point in points[1:]]
    return min(corners, key=lambda corner: corner[0])[1]
