"""k-means, with k chosen by a vote of three indices (Wang 2019, 3.2.1)."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import calinski_harabasz_score, davies_bouldin_score, silhouette_score

from dayahead.numerics.arrays import FloatArray, filled, known_mean

RESTARTS = 4


def vote(rankings: Sequence[Sequence[int]]) -> int:
    """The first choice of most; failing a majority, second choices count too, and so on.

    >>> vote([[5, 6], [2, 3], [2, 3]]), vote([[2, 4], [3, 4], [5, 6]])
    (2, 4)
    """
    votes: Counter[int] = Counter()
    for choices in zip(*rankings, strict=True):
        votes.update(choices)
        if (most := max(votes.values())) > len(rankings) / 2:
            return min(k for k, count in votes.items() if count == most)
    return min(votes)


def voted_centres(points: FloatArray, counts: Sequence[int]) -> FloatArray:
    """Cluster centres, in rising order of their mean.

    The silhouette, Calinski-Harabasz and Davies-Bouldin indices each rank the `counts`, and
    vote. The first two are better when higher, and the last when lower.
    """
    points = points[np.isfinite(points).any(axis=1)]
    points = filled(points, filled(known_mean(points), 0.0))
    distinct = len(np.unique(points.round(6), axis=0))
    fits = {
        k: KMeans(k, n_init=RESTARTS, random_state=0).fit(points) for k in counts if k < distinct
    }
    if not fits:
        return points.mean(axis=0, keepdims=True)
    indices = ((silhouette_score, -1), (calinski_harabasz_score, -1), (davies_bouldin_score, 1))
    rankings = [
        sorted(fits, key=lambda k: sign * index(points, fits[k].labels_)) for index, sign in indices
    ]
    centres = fits[vote(rankings)].cluster_centers_
    return centres[np.argsort(centres.mean(axis=1))].round(6)
