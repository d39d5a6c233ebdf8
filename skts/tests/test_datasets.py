import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skts import datasets, make_lagged


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("lynx", (114,), 269),
        ("sunspots", (289,), 5),
        ("interest_rate", (531,), 0.477),
        ("exchange_rates", (1867, 5), 2.249),
        ("stock_returns", (864,), 5.965),
        ("unemployment", (120,), 1.1),
        ("passengers", (283,), 20.167),
        ("bikes", (8645, 6), 16),
        ("motorcycle", (133, 1), 2.4),
    ],
)
def test_tables_load_with_their_source(name, shape, first):
    load = getattr(datasets, f"load_{name}")
    table = load()
    assert (table.data.shape, table.data.flat[0]) == (shape, first)
    assert "Source:" in table.DESCR
    assert_array_equal(load(as_frame=True).data, table.data)


@pytest.mark.parametrize(
    ("name", "options", "lags"),
    [
        ("make_bump", {"a": 2}, None),
        ("make_arch", {"df": 8}, 1),
        ("make_additive_arch", {}, 2),
        ("make_sine", {}, 2),
        ("make_charn", {"model": 1}, 2),
        ("make_charn", {"model": 2}, 2),
        ("make_logistic_map", {"horizon": 3}, 1),
    ],
)
def test_simulators_are_seeded_and_follow_their_true_functions(name, options, lags):
    def table(n):
        data = getattr(datasets, name)(n, random_state=0, **options)
        horizon = options.get("horizon", 1)
        return data, *(
            make_lagged(data.series, lags, horizon=horizon) if lags else (data.X, data.y)
        )

    data, X, y = table(8000)
    shocks = (y - data.mean(X)) / np.sqrt(data.variance(X))
    assert abs(shocks.mean()) < 0.04 and abs(shocks.std() - 1) < 0.04
    assert_array_equal(table(50)[2], table(50)[2])
