"""Day patterns: clusters of daily shapes that keep moving as days come in."""

from dayahead.facts import Centroids
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import FloatArray

# A centroid never weighs more than this many days, so it follows a plant that changes.
MEMORY_DAYS = 100


def starting_centroids(model: str, kind: Kind) -> Centroids:
    shapes = kind.patterns.starting_shapes()
    return Centroids(model=model, shapes=shapes, counts=(2,) * len(shapes))


def nearest(centroids: Centroids, shape: FloatArray) -> int:
    return int(((centroids.shapes - shape) ** 2).sum(axis=1).argmin())


def moved(centroids: Centroids, cluster: int, shape: FloatArray) -> Centroids:
    """One step of sequential k-means."""
    shapes, counts = centroids.shapes.copy(), list(centroids.counts)
    counts[cluster] += 1
    shapes[cluster] += (shape - shapes[cluster]) / min(counts[cluster], MEMORY_DAYS)
    return Centroids(model=centroids.model, shapes=shapes, counts=tuple(counts))


def describe(centroids: Centroids, cluster: int, kind: Kind) -> str:
    return kind.patterns.name(centroids.shapes[cluster], centroids.shapes)


def pattern_names(centroids: Centroids, kind: Kind) -> list[str]:
    return [describe(centroids, cluster, kind) for cluster in range(len(centroids.shapes))]
