import numpy as np
from numpy.testing import assert_allclose
from river import cluster

from dayahead.kinds import kind_of
from dayahead.learning import patterns
from tests.support.sites import make_site


def test_the_step_is_rivers_k_means_step():
    centroids = patterns.starting_centroids("", kind_of(make_site()))
    reference = cluster.KMeans(n_clusters=len(centroids.shapes))
    for number, shape in enumerate(centroids.shapes):
        reference.centers[number].update(enumerate(shape))
    random = np.random.default_rng(0)
    for _ in range(400):
        shape = random.uniform(0.6, 1.1) * random.uniform(0.8, 1, 20)
        label = patterns.nearest(centroids, shape)
        assert label == reference.predict_one(dict(enumerate(shape)))
        centroids = patterns.moved(centroids, label, shape)
        reference.halflife = 1 / min(centroids.counts[label], patterns.MEMORY_DAYS)
        reference.learn_one(dict(enumerate(shape)))
    expected = [list(centre.values()) for centre in reference.centers.values()]
    assert_allclose(centroids.shapes, expected, atol=1e-5)
    assert max(centroids.counts) > patterns.MEMORY_DAYS
