"""Tschernig and Yang's two nonlinear, heteroskedastic processes, with their true responses."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special
from sklearn.utils import Bunch

from .._docstrings import DATASET, sharing
from .._typing import Data, Floats, Seed
from .._validation import check_integer
from ._simulated import BURN_IN, autoregression, column, generator

Function = Callable[[Data], Floats]


@sharing(DATASET)
def make_charn(n_samples: int = 300, *, model: int = 1, random_state: Seed = None) -> Bunch:
    """Tschernig and Yang's two nonlinear autoregressions, as printed in their section 6.

    Returns ``series``; ``mean`` and ``variance``, functions of lags 1 and 2; and
    ``impulse_response(X, shock=1.0, horizon=10)``, simulated from 4000 paths.

    Parameters
    ----------
    n_samples : int, default=300
        How many values to simulate.
    model : int, default=1
        1 for CHARN1, or 2 for CHARN2.
    """
    shocks = generator(n_samples, random_state).standard_normal(n_samples + BURN_IN)
    pairs = (_first_mean, _first_variance), (_second_mean, _second_variance)
    mean, variance = pairs[check_integer("model", model, 1, 2) - 1]
    data = autoregression(mean, variance, shocks, n_lags=2)
    return Bunch(**data, impulse_response=partial(_true_response, mean, variance))


def _first_mean(X: Data) -> Floats:
    a = column(X)
    b = column(X, 1) - 0.5
    return -0.4 * (3 - a**2) / (1 + a**2) + 0.6 * (3 - b * b**2) / (1 + (b**2) ** 2)


def _first_variance(X: Data) -> Floats:
    a = column(X)
    return 0.01 * (0.8 + 0.4 * (0.2 + 2 * special.expit(-5 * a) + 2 * special.ndtr(-5 * a)) * a**2)


def _second_mean(X: Data) -> Floats:
    a = column(X)
    b = column(X, 1)
    return 0.7 * a - 0.2 * b + (0.7 * b - 0.3 * a) * special.expit(-10 * (a + 0.02))


def _second_variance(X: Data) -> Floats:
    return 0.25 * (0.25 + 0.75 * column(X) ** 2 / (1 + column(X) ** 2))


def _true_response(
    mean: Function, variance: Function, X: Data, shock: float = 1.0, horizon: int = 10
) -> Floats:
    half = np.random.default_rng(0).standard_normal((check_integer("horizon", horizon, 1), 2000))
    shocks = np.hstack([half, -half])
    responses = np.empty((len(X), horizon))
    for history, response in zip(np.asarray(X, dtype=np.float64), responses, strict=True):
        states = np.tile(history, (2 * shocks.shape[1], 1))
        for k, step_shocks in enumerate(shocks):
            both = np.append(step_shocks if k else np.full(len(step_shocks), shock), step_shocks)
            values = mean(states) + np.sqrt(variance(states)) * both
            states = np.column_stack([values, states[:, 0]])
            response[k] = values[: len(step_shocks)].mean() - values[len(step_shocks) :].mean()
    return responses
