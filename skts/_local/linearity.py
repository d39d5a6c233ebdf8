"""Is a kernel method needed at all? Tests of the linear model against a smooth one.

Both look for a pattern in what the line leaves. `linearity_test` finds any smooth pattern, by
resampling. `quick_curvature` finds only a few shapes, but is fast enough to run on every series.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.utils import check_array

from .. import _validation as check
from .._bandwidth import with_gap
from .._bandwidth.caution import correlation_of, whitening
from .._parallel import run_batches
from .._smoothing import KERNELS, Sample, Smoother
from .._typing import Data, Floats, Indices, Seed

_FACTORS = (0.5, 1.0, 2.0, 4.0)  # times n^(-1/(d + 4)); study: `linearity_power`
_BLOCK_IN_GAPS, _FEWEST_BLOCKS = 8, 12  # likewise
_BATCH_NUMBERS = 2_000_000


class LinearityResult(NamedTuple):
    """The largest standardised kernel statistic, and its bootstrap p-value."""

    statistic: float
    pvalue: float


def linearity_test(
    X: Data,
    y: Data,
    *,
    n_resamples: int = 999,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> LinearityResult:
    """Test whether the conditional mean of y is linear in X, whatever its variance does.

    If it is not, the linear fit's residuals e are alike where X is alike, so that e'Ke
    is large for a kernel matrix K. The statistic is the largest standardised e'Ke over
    four bandwidths, and a wild bootstrap gives its distribution. If errors are
    correlated in time, it changes their signs in blocks, which keeps the correlation.

    See the guide to :doc:`curves and bands </intervals>`.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Rows in time order, such as lags.
    y : array-like of shape (n_samples,)
        The value to predict for each row.
    n_resamples : int, default=999
        Number of times that the residuals' signs are redrawn.
    n_jobs : int, default=None
        Number of joblib workers. It does not affect the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the signs.

    Returns
    -------
    named tuple
        With ``statistic`` and ``pvalue``. A small p-value speaks against linearity.

    Examples
    --------
    >>> from skts import linearity_test, make_lagged
    >>> from skts.datasets import make_sine
    >>> X, y = make_lagged(make_sine(random_state=0).series, lags=[2])
    >>> linearity_test(X, y, random_state=0).pvalue < 0.01
    True
    """
    check.check_numeric_columns(X, "X")
    X = check_array(X, dtype=np.float64, input_name="X")
    y = check.check_vector("y", y, len(X))
    seed = check.check_seed(random_state)
    check.check_n_jobs(n_jobs)
    count = check.check_resamples(n_resamples)
    sample = Sample.build(X, y[None], None, KERNELS["gaussian"])
    if len(X) < len(sample.line.columns) + 5:
        raise ValueError(f"X has {len(X)} rows, too few to test. Use at least 5 more than columns.")
    if sample.is_explained:
        return LinearityResult(0.0, 1.0)
    sample = sample.subset(np.flatnonzero(sample.trimmed_weights))
    line = sample.line
    Z = line.active((sample.X - line.centre) / line.spread @ whitening(correlation_of(sample)))
    basis = _line_basis(Z)
    residuals = sample.residuals[0] / np.abs(sample.residuals).max()

    # Pairs of rows that straddle two blocks lose their correlation, so blocks are long.
    gap = with_gap(sample, None).gap
    blocks = np.arange(len(Z)) // min(_BLOCK_IN_GAPS * gap + 1, max(len(Z) // _FEWEST_BLOCKS, 1))

    size = int(np.clip(_BATCH_NUMBERS // len(Z), 1, 250))
    task = partial(_resampled, Z, basis, residuals, blocks)
    batches = run_batches(task, count, size, seed=seed, n_jobs=n_jobs, verbose=0)
    forms = np.vstack([_forms(Z, basis, residuals[None]), *batches])
    # A change of sign leaves each square as it is, so centring takes out the diagonal of K.
    scores = ((forms - forms.mean(axis=0)) / np.maximum(forms.std(axis=0), 1e-300)).max(axis=1)
    statistic = (forms[0] - forms[1:].mean(axis=0)) / np.maximum(forms[1:].std(axis=0), 1e-300)
    return LinearityResult(float(statistic.max()), float(np.mean(scores >= scores[0] - 1e-9)))


def _resampled(
    Z: Floats, basis: Floats, e: Floats, blocks: Indices, rng: np.random.Generator, size: int
) -> Floats:
    return _forms(Z, basis, e * rng.choice([-1.0, 1.0], (size, blocks[-1] + 1))[:, blocks])


def _forms(Z: Floats, basis: Floats, errors: Floats) -> Floats:
    """e'Ke with the line projected out: (rows of ``errors``, bandwidths)."""
    errors = _less_line(errors, basis)
    rate = np.full(Z.shape[1], len(Z) ** (-1 / (Z.shape[1] + 4)))
    smoothers = (Smoother(Z, factor * rate, KERNELS["gaussian"]) for factor in _FACTORS)
    return np.column_stack([(s.moments(errors, Z)[0] * errors).sum(axis=1) for s in smoothers])


def quick_curvature(Z: Floats, errors: Floats) -> tuple[float, float]:
    """Score tests of four curves in each standardised column, robust to a changing variance.

    Returns the smallest p-value, and the largest share of the squared errors that one explains.
    """
    columns = Z.T
    with_next = np.tanh(columns) * np.tanh(np.roll(columns, -1, axis=0))
    shapes = np.tanh(2 * columns), np.exp(-(columns**2)), np.abs(columns).clip(0, 3), with_next
    basis = _line_basis(Z)
    curves = _less_line(np.stack(shapes, axis=1), basis)  # (columns, shapes, rows)
    errors = _less_line(errors, basis)
    scores = curves * errors
    totals = scores.sum(axis=2)

    def largest_form(terms: Floats) -> float:
        inverses = np.linalg.pinv(terms @ terms.mT, 1e-10, hermitian=True)
        return float(np.einsum("la,lab,lb->l", totals, inverses, totals).max())

    pvalue = float(special.chdtrc(len(shapes), largest_form(scores)))
    return pvalue, largest_form(curves) / (float(errors @ errors) + 1e-300)


def _line_basis(Z: Floats) -> Floats:
    return np.linalg.qr(np.column_stack([np.ones(len(Z)), Z]))[0]


def _less_line(values: Floats, basis: Floats) -> Floats:
    """Along the last axis, which runs over the rows."""
    return values - values @ basis @ basis.T
