"""Day patterns: clusters of daily shapes that keep moving as days come in."""

import numpy as np

from dayahead.arrays import FloatArray
from dayahead.facts import Centroids
from dayahead.features.shapes import PARTS

# A centroid never weighs more than this many days, so it follows a plant that changes.
MEMORY_DAYS = 100


def starting_centroids(model: str) -> Centroids:
    """Five plain sorts of day, for a plant with no history."""
    fading = np.linspace(0.95, 0.35, PARTS)
    shapes = [*(np.full(PARTS, level) for level in (0.2, 0.6, 0.95)), fading, fading[::-1]]
    return Centroids(model=model, shapes=np.array(shapes), counts=(2,) * len(shapes))


def nearest(centroids: Centroids, shape: FloatArray) -> int:
    return int(((centroids.shapes - shape) ** 2).sum(axis=1).argmin())


def moved(centroids: Centroids, cluster: int, shape: FloatArray) -> Centroids:
    """One step of sequential k-means."""
    shapes, counts = centroids.shapes.copy(), list(centroids.counts)
    counts[cluster] += 1
    shapes[cluster] += (shape - shapes[cluster]) / min(counts[cluster], MEMORY_DAYS)
    return Centroids(model=centroids.model, shapes=shapes, counts=tuple(counts))


def describe(centroids: Centroids, cluster: int) -> str:
    """A name for the cluster, from its shape beside the brightest one.

    >>> [describe(starting_centroids(""), cluster) for cluster in range(5)]
    ['overcast', 'cloudy', 'clear', 'cloudy-afternoon', 'cloudy-morning']
    """
    shape = centroids.shapes[cluster] / max(centroids.shapes.mean(axis=1).max(), 1e-9)
    morning, afternoon = (half.mean() for half in np.split(shape, 2))
    if abs(morning - afternoon) > 0.2:
        return "cloudy-morning" if morning < afternoon else "cloudy-afternoon"
    names = ("overcast", "cloudy", "partly-cloudy", "clear")
    return names[int(np.searchsorted([0.4, 0.68, 0.9], shape.mean()))]
