"""Seeded simulators. Each returns a Bunch that holds its true functions too.

``mean`` and ``variance`` take a table with the most recent lag first, as
`skts.make_lagged` builds it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special
from sklearn.utils import Bunch

from .._docstrings import DATASET, sharing
from .._typing import Data, Floats, Seed
from .._validation import check_integer, check_number, check_seed, check_size

BURN_IN = 200


@sharing(DATASET)
def make_bump(n_samples: int = 200, *, a: float = 1.0, random_state: Seed = None) -> Bunch:
    """Fan and Yao's example 4: a narrow bump on a line, with most noise at the bump.

    Returns ``X``, uniform on [-2, 2], ``y``, ``mean`` and ``variance``.

    Parameters
    ----------
    n_samples : int, default=200
        How many values to simulate.
    a : float, default=1.0
        The size of the mean function, relative to the noise.
    """
    rng = generator(n_samples, random_state)
    mean = partial(_bump, a=a)
    X = rng.uniform(-2, 2, (n_samples, 1))
    y = mean(X) + np.sqrt(_bump_variance(X)) * rng.standard_normal(n_samples)
    return Bunch(X=X, y=y, mean=mean, variance=_bump_variance)


def _bump(X: Data, a: float) -> Floats:
    return a * (column(X) + 2 * np.exp(-16 * column(X) ** 2))


def _bump_variance(X: Data) -> Floats:
    return (0.4 * np.exp(-2 * column(X) ** 2) + 0.2) ** 2


@sharing(DATASET)
def make_logistic_map(
    n_samples: int = 500, *, horizon: int = 2, random_state: Seed = None
) -> Bunch:
    """Fan and Yao's example 5: X' = 0.235 X (16 - X) + N(0, 0.3²), which is chaotic.

    Returns ``series``, and the ``mean`` and ``variance`` of the value ``horizon``
    (1 to 3) steps on. The rare shock that would throw the series out of (0, 16),
    and so to minus infinity, is drawn again.

    Parameters
    ----------
    n_samples : int, default=500
        How many values to simulate.
    horizon : int, default=2
        How many steps ahead the true mean and variance look, from 1 to 3.
    """
    rng = generator(n_samples, random_state)
    check_integer("horizon", horizon, 1, 3)
    values = [8.0]
    while len(values) < n_samples + BURN_IN:
        value = 0.235 * values[-1] * (16 - values[-1]) + 0.3 * rng.standard_normal()
        if 0 < value < 16:
            values.append(value)
    return Bunch(
        series=np.array(values[BURN_IN:]),
        mean=partial(_logistic_moment, horizon=horizon, which=0),
        variance=partial(_logistic_moment, horizon=horizon, which=1),
    )


def _logistic_moment(X: Data, horizon: int, which: int) -> Floats:
    # The value is a polynomial in the shocks, so Gauss-Hermite quadrature is exact.
    shocks, chances = np.polynomial.hermite_e.hermegauss(5)
    values = column(X)[:, None]
    weights = np.ones(1)
    for _ in range(horizon):
        means = 0.235 * values * (16 - values)
        values = (means[..., None] + 0.3 * shocks).reshape(len(values), -1)
        weights = np.outer(weights, chances / chances.sum()).ravel()
    mean = values @ weights
    return (mean, (values - mean[:, None]) ** 2 @ weights)[which]


@sharing(DATASET)
def make_arch(
    n_samples: int = 500,
    *,
    phi: float = 0.3,
    omega: float = 0.2,
    alpha: float = 0.5,
    df: float | None = None,
    random_state: Seed = None,
) -> Bunch:
    """y = phi x + (omega + alpha x²)^½ ε, with x the previous value.

    ε has variance one; it is Student's t with ``df`` degrees of freedom, or normal.
    Returns ``series``, ``mean`` and ``variance``.

    Parameters
    ----------
    n_samples : int, default=500
        How many values to simulate.
    phi : float, default=0.3
        The coefficient of the previous value.
    omega : float, default=0.2
        The constant in the variance.
    alpha : float, default=0.5
        The weight of the squared previous value in the variance.
    df : float or None, default=None
        The degrees of freedom of Student's t; None for normal shocks.
    """
    rng = generator(n_samples, random_state)
    check_number("omega", omega)
    check_number("alpha", alpha, allow_zero=True)
    if df is None:
        shocks = rng.standard_normal(n_samples + BURN_IN)
    elif check_number("df", df) > 2:
        shocks = rng.standard_t(df, n_samples + BURN_IN) * np.sqrt(1 - 2 / df)
    else:
        raise ValueError(f"df must exceed 2, or the variance is infinite; got {df!r}.")
    mean = partial(_power_of_lag, 0.0, phi, 1)
    variance = partial(_power_of_lag, omega, alpha, 2)
    return autoregression(mean, variance, shocks, n_lags=1)


def _power_of_lag(constant: float, factor: float, power: int, X: Data) -> Floats:
    return constant + factor * column(X) ** power


@sharing(DATASET)
def make_additive_arch(n_samples: int = 500, *, random_state: Seed = None) -> Bunch:
    """Kim and Linton's section 6: variance 0.2 + v₁(x₁) + v₂(x₂), larger after a fall.

    Returns ``series``, ``mean``, ``variance`` and ``components``, which gives v₁ and
    v₂ as two columns. The series has no fourth moment.

    Parameters
    ----------
    n_samples : int, default=500
        How many values to simulate.
    """
    shocks = generator(n_samples, random_state).standard_normal(n_samples + BURN_IN)
    data = autoregression(partial(_power_of_lag, 0.0, 0.0, 1), _additive_variance, shocks, 2)
    return Bunch(**data, components=_additive_components)


def _additive_components(X: Data) -> Floats:
    first = column(X)
    second = column(X, 1)
    return np.column_stack(
        [
            0.4 * (0.1 + 2 * special.expit(-5 * first)) * first**2,
            0.4 * (0.1 + 2 * special.ndtr(-5 * second)) * second**2,
        ]
    )


def _additive_variance(X: Data) -> Floats:
    return 0.2 + _additive_components(X).sum(axis=1)


@sharing(DATASET)
def make_sine(n_samples: int = 300, *, random_state: Seed = None) -> Bunch:
    """Paparoditis and Politis' example 1: the sine of lag 2, plus standard normal noise.

    Returns ``series``, ``mean`` and ``variance``; the last column of their table is
    taken as lag 2. Their example 2 is ``make_arch(phi=0, omega=1, alpha=0.81)``.

    Parameters
    ----------
    n_samples : int, default=300
        How many values to simulate.
    """
    shocks = generator(n_samples, random_state).standard_normal(n_samples + BURN_IN)
    return autoregression(_sine, partial(_power_of_lag, 1.0, 0.0, 1), shocks, n_lags=2)


def _sine(X: Data) -> Floats:
    return np.sin(column(X, -1))


@sharing(DATASET)
def make_poisson_state(
    n_samples: int = 200,
    *,
    phi: float = 0.9,
    beta: float = -0.612,
    c: float = 0.1,
    random_state: Seed = None,
) -> Bunch:
    """Alzghool, Lin and Chen's (14) and (15): Poisson counts driven by a decaying state.

    The state starts at 0.8 and moves by the factor phi + c η, with η standard normal.
    Returns ``X``, the state; ``y``, the count and the next state; ``params``, which is
    (beta, phi); and ``mean(X, params)``, ready for `skts.KernelAQL`.

    Parameters
    ----------
    n_samples : int, default=200
        How many values to simulate.
    phi : float, default=0.9
        The coefficient of the previous value.
    beta : float, default=-0.612
        The logarithm of the mean count when the state is zero.
    c : float, default=0.1
        The standard deviation of the state's factor.
    """
    rng = generator(n_samples, random_state)
    state = 0.8 * np.cumprod(np.append(1.0, phi + c * rng.standard_normal(n_samples)))
    y = np.column_stack([rng.poisson(np.exp(beta + state[:-1])), state[1:]])
    return Bunch(X=state[:-1, None], y=y, params=np.array([beta, phi]), mean=_poisson_mean)


def _poisson_mean(X: Data, params: Floats) -> Floats:
    return np.column_stack([np.exp(params[0] + column(X)), params[1] * column(X)])


def column(X: Data, j: int = 0) -> Floats:
    table = np.asarray(X, dtype=np.float64)
    return table.reshape(len(table), -1)[:, j]


def generator(n_samples: int, random_state: Seed) -> np.random.Generator:
    check_size(check_integer("n_samples", n_samples, 1), "n_samples", "Ask for fewer.")
    return np.random.default_rng(check_seed(random_state))


def autoregression(
    mean: Callable[[Floats], Floats],
    variance: Callable[[Floats], Floats],
    shocks: Floats,
    n_lags: int,
) -> Bunch:
    values = np.zeros(n_lags + len(shocks))
    with np.errstate(all="ignore"):
        for t, shock in enumerate(shocks):
            history = values[None, t : t + n_lags][:, ::-1]
            values[t + n_lags] = mean(history)[0] + variance(history)[0] ** 0.5 * shock
    if not np.isfinite(values).all():
        raise ValueError("The simulated series exploded. Choose smaller coefficients.")
    return Bunch(series=values[n_lags + BURN_IN :], mean=mean, variance=variance)
