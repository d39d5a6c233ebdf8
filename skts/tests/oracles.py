"""Independent, slow and obvious versions of what the package computes."""

import io
import pickle
from itertools import combinations_with_replacement

import numpy as np
from scipy.signal import lfilter

PROFILES = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "quartic": lambda u: np.maximum(1 - u**2, 0) ** 2,
    "triweight": lambda u: np.maximum(1 - u**2, 0) ** 3,
    "tricube": lambda u: np.maximum(1 - np.abs(u) ** 3, 0) ** 3,
    "triangular": lambda u: np.maximum(1 - np.abs(u), 0),
    "uniform": lambda u: 1.0 * (np.abs(u) <= 1),
}


def equivalent_weights(X, x, h, kernel="gaussian", degree=1, weights=1.0):
    """The matrix from responses to the local polynomial's coefficients at x."""
    roots = np.sqrt(weights * PROFILES[kernel]((X - x) / h).prod(axis=1))
    design = np.column_stack(
        [
            (X - x)[:, list(term)].prod(axis=1)
            for order in range(degree + 1)
            for term in combinations_with_replacement(range(X.shape[1]), order)
        ]
    )
    return np.linalg.pinv(design * roots[:, None]) * roots


def local_fit(X, y, queries, h, **options):
    return np.array([equivalent_weights(X, x, h, **options)[0] @ y for x in queries])


def wavy(rng, n=200, d=1, noise=0.3):
    X = rng.uniform(-2, 2, (n, d))
    return X, np.sin(2 * X).sum(axis=1) + noise * rng.standard_normal(n)


def covered(interval, truth):
    return np.mean((interval[..., 0] <= truth) & (truth <= interval[..., 1]))


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        is_public = module in ("skts", "sklearn.pipeline") or module.partition(".")[0] == "numpy"
        assert is_public, (module, name)
        return super().find_class(module, name)

    @classmethod
    def loads(cls, data):
        return cls(io.BytesIO(data)).load()


def slow(rng, shape, decay=0.95):
    """Independent AR(1) columns of unit variance."""
    shocks = rng.standard_normal((shape[0] + 200, *shape[1:]))
    return lfilter([(1 - decay**2) ** 0.5], [1, -decay], shocks, axis=0)[200:]


def rmse(estimate, truth):
    return np.sqrt(np.mean((estimate - truth) ** 2))
