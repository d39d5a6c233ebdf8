import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from skts._smoothing import decayed_sums, running_means


def test_means_and_sums_match_pandas(rng):
    table = pd.DataFrame(rng.normal(size=(30, 2)))
    values = table.to_numpy()
    assert_allclose(running_means(values, 0.3), table.ewm(alpha=0.3).mean())
    assert_allclose(decayed_sums(values.T, 0.7, axis=1).T, table.ewm(alpha=0.3).sum())
    later = running_means(values[1:].T, 0.3, values[0], axis=1).T
    assert_allclose(later, table.ewm(alpha=0.3, adjust=False).mean()[1:])
    assert running_means(np.empty(0), 0.3, 1.0).shape == (0,)
