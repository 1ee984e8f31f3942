import numpy as np
import pytest

from delay_ranging.radio_map.fixed_tags import Cloud
from delay_ranging.tracking.cloud_distance import distance_between


@pytest.mark.parametrize("seed", range(20))
def test_one_place_gives_what_the_same_place_twice_does(seed):
    rng = np.random.default_rng(seed)
    places, root = rng.uniform(0, 3, (2, 1, 3)), rng.normal(0, 0.1, (3, 3))
    one, other = (Cloud(place, np.ones(1), root @ root.T) for place in places)
    twice = Cloud(places[1].repeat(2, axis=0), np.full(2, 0.5), other.covariance)
    quick, general = (distance_between(one, each, 4) for each in (other, twice))
    for name in ("distance", "lower", "upper", "std"):
        assert getattr(quick, name) == pytest.approx(getattr(general, name), abs=1e-5)
    np.testing.assert_allclose(quick.likelihood.log_value, general.likelihood.log_value, atol=1e-4)
    assert quick.lower < np.linalg.norm(places[0] - places[1]) < quick.upper
