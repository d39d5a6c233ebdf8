"""Which lags matter: greedy selection by a nonparametric criterion, and linear orders by AIC."""

from typing import Any

import numpy as np

from .._bandwidth import SHRINKAGES, gap_of, is_clear_gain, rule_of_thumb, tschernig_yang_terms
from .._series.lags import lagged
from .._series.reading import read_series
from .._series.seasons import open_phases
from .._smoothing import KERNELS, OUTLIER_GAP, Sample, Smoother, outlying_rows, some_rows
from .._typing import Data, Floats, Indices
from .._validation import check_choice, check_gap, check_integer
from .system_lags import select_for_system

_GAUSSIAN = KERNELS["gaussian"]
# The studies behind these constants are `lag_selection` and `forecast_rolling`.
_MOST_ROWS, _MOST_LINEAR_ROWS = 1200, 20_000
_MOST_LAGS = 5
_LONGEST_LAG = 12
# A nonlinear fit is far better if its squared error is under this share of the linear fit's.
_DECISIVE_RATIO = 0.6
_FEWEST_ROWS_TO_COMPARE = 100
_FEWEST_ROWS = 8
_MOST_SYSTEM_ROWS = 5000
_FINALISTS, _ROUGH_ROWS = 3, 500  # study: `forecast_nonlinear`


def select_lags(
    series: Data,
    max_lag: int | None = None,
    *,
    criterion: str = "cv",
    season: int | None = None,
    time: Any = None,
    cv_gap: int | str = "auto",
) -> list[int]:
    """Choose the lags that the conditional mean depends on, linearly or not.

    Lags are added one at a time, five at most, and under "cv" dropped again if later
    ones make them needless. Every subset is scored on the same rows. At least one
    lag is returned.

    With several series, a lag is chosen if any of them at that lag helps to predict
    any other, or itself. `GIREstimator` needs every lag up to the longest, so give
    ``lags=max(select_lags(series))`` to `make_lagged` for it.

    See the guide to :doc:`dates and lags </dates>`.

    Parameters
    ----------
    series : array-like of shape (n_times,) or (n_times, n_series)
        An array, a list, or a pandas, polars or Arrow object; see `make_lagged`.
    max_lag : int, default=None
        The longest lag to consider; by default 12, or less for a short series.
    criterion : {"cv", "cafpe"}, default="cv"
        Leave-one-out error, which a new lag must lower by a standard error; or
        Tschernig and Yang's corrected asymptotic final prediction error.
    season : int, default=None
        Also consider the lags ``season``, ``season + 1`` and ``2 * season``.
    time : column label or list of two, default=None
        The column of dates; see `make_lagged`.
    cv_gap : "auto" or int, default="auto"
        Rows on either side in time to hold out with each row; see `LocalLinearRegressor`.

    Returns
    -------
    list of int, in increasing order

    Examples
    --------
    >>> from skts import select_lags
    >>> from skts.datasets import make_sine
    >>> select_lags(make_sine(random_state=0).series)
    [2]
    """
    check_choice("criterion", criterion, ("cv", "cafpe"))
    data = read_series(series, time)
    values = data.values
    if season is not None:  # in steps, if the calendar has closures
        season = max(int(open_phases(data.calendar, check_integer("season", season, 2)).sum()), 2)
    gap = check_gap(cv_gap, len(values))
    if gap and criterion != "cv":
        raise ValueError("cv_gap would be ignored, because criterion is not 'cv'. Change one.")
    if values.shape[1] > 1:
        if gap or criterion != "cv":
            raise ValueError("For several series, leave criterion and cv_gap at their defaults.")
        return _select_for_several(values, data.steps.ticks, max_lag, season)
    table = Candidates(values[:, 0], data.steps.ticks, max_lag, season, gap)
    return sorted(table.greedy(criterion)[0].tolist())


def _select_for_several(
    values: Floats, ticks: Indices, max_lag: int | None, season: int | None
) -> list[int]:
    values = (values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-300)
    _, lags, table = _lag_table(values, ticks, max_lag, season)
    table = np.delete(table, outlying_rows(table.T, OUTLIER_GAP), axis=0)
    table = table[some_rows(len(table), _MOST_SYSTEM_ROWS)].reshape(
        -1, len(lags) + 1, values.shape[1]
    )
    table = (table - table[:, 0].mean(axis=0)) / (table[:, 0].std(axis=0) + 1e-12)
    return select_for_system(table[:, 0], table[:, 1:], lags)


def _lag_table(
    values: Floats, ticks: Indices, max_lag: int | None, season: int | None
) -> tuple[int, Indices, Floats]:
    """The longest recent lag, all the lags to compare, and the values beside them where known."""
    length = int(np.count_nonzero(~np.isnan(values).any(axis=1)))
    seasonal = _seasonal_lags(season, length)
    if max_lag is None:
        order = min(_LONGEST_LAG, max(length // (5 * values.shape[1]), 1))
    else:
        order = check_integer("max_lag", max_lag, 1)
    while True:
        lags = np.union1d(np.arange(1, min(order, length) + 1), seasonal).astype(np.intp)
        table = np.hstack([values, lagged(values, ticks, lags)])
        table = table[~np.isnan(table).any(axis=1)]
        # With many gaps, long lags would cost most of the rows.
        if max_lag is not None or order == 1 or len(table) > 0.5 * length:
            break
        order //= 2
    if len(table) < (_FEWEST_ROWS if max_lag else 2):
        raise ValueError(
            f"The series, of length {len(values)}, is too short to compare lags up to "
            f"{max([order, *seasonal])}. Use a longer series, or shorter lags."
        )
    return order, lags, table


class Candidates:
    """Every lag under consideration, standardised, on the rows where all are known."""

    def __init__(
        self,
        values: Floats,
        ticks: Indices,
        max_lag: int | None,
        season: int | None,
        gap: int | None = None,
    ) -> None:
        self.order, self.lags, table = _lag_table(values[:, None], ticks, max_lag, season)
        self.seasonal = _seasonal_lags(season, int(np.count_nonzero(~np.isnan(values))))
        table = _without_spikes(table)
        self.scale = table[:, 0].std() or 1.0
        table = (table[some_rows(len(table), _MOST_LINEAR_ROWS)] - table[:, 0].mean()) / self.scale
        self.y = table[:, 0]
        self.X = table[:, 1:]
        self.few = some_rows(len(self.y), _MOST_ROWS)
        # From all the lags, since a subset's errors are correlated merely for what it omits.
        gap = gap_of(self.X, self.y) if gap is None else gap
        self.gap = -(-gap * len(self.few) // len(self.y))

    def _columns(self, lags: Indices) -> Floats:
        return self.X[:, np.searchsorted(self.lags, lags)]

    def _linear_errors(self, lags: Indices) -> tuple[Floats, Floats]:
        """Residuals and leave-one-out errors of the linear autoregression."""
        basis = np.linalg.qr(np.column_stack([np.ones(len(self.y)), self._columns(lags)]))[0]
        residuals = self.y - basis @ (self.y @ basis)
        return residuals, residuals / np.maximum(1 - (basis**2).sum(axis=1), 1e-6)

    def aic(self, lags: Indices) -> float:
        """Per row, in the units of the series."""
        variance = max(float(np.mean(self._linear_errors(lags)[0] ** 2)), 1e-20) * self.scale**2
        return float(np.log(variance) + 2 * (len(lags) + 1) / len(self.y))

    def linear(self) -> Indices:
        """The best linear autoregression's lags."""
        extras = [self.seasonal[:count] for count in range(len(self.seasonal) + 1)]
        options = (
            np.union1d(np.arange(1, p + 1), extra).astype(np.intp)
            for p in range(1, self.order + 1)
            for extra in extras
        )
        return min(options, key=self.aic)

    def greedy(
        self, criterion: str = "cv", n_finalists: int | None = None
    ) -> tuple[Indices, Floats]:
        """The chosen lags, and each row's loss under them. A rough score picks any finalists."""
        # CAFPE has a penalty of its own, so it needs no margin of a standard error.
        losses, margin = (self._cv, 1.0) if criterion == "cv" else (self._cafpe, 0.0)
        chosen = self.lags[:0]
        current = self.y[:0]
        while len(chosen) < min(_MOST_LAGS, len(self.lags)):
            options = [np.append(chosen, lag) for lag in np.setdiff1d(self.lags, chosen)]
            if n_finalists:
                options = sorted(options, key=self._rough_loss)[:n_finalists]
            scored = [losses(lags) for lags in options]
            winner = int(np.argmin(np.mean(scored, axis=1)))
            if len(chosen) and not is_clear_gain(current - scored[winner] - 1e-16, z=margin):
                break
            chosen = options[winner]
            current = scored[winner]
        # An early choice may only have stood in for later ones.
        while criterion == "cv" and len(chosen) > 2:
            options = [np.delete(chosen, k) for k in range(len(chosen))]
            scored = [losses(lags) for lags in options]
            winner = int(np.argmin(np.mean(scored, axis=1)))
            if is_clear_gain(scored[winner] - current, z=margin):
                break
            chosen = options[winner]
            current = scored[winner]
        return np.sort(chosen), current

    def best(self) -> Indices:
        """The linear choice, with any lags added that matter only nonlinearly.

        A sparse set that is a little better at one step forgets what later steps
        need, so it replaces the linear choice only if it is far better.
        """
        linear = self.linear()
        if len(self.y) < _FEWEST_ROWS_TO_COMPARE:
            return linear
        lags, losses = self.greedy(n_finalists=_FINALISTS)
        linear_losses = self._linear_errors(linear)[1][self.few] ** 2
        if not is_clear_gain(linear_losses - losses):
            return linear
        is_decisive = losses.mean() < _DECISIVE_RATIO * linear_losses.mean()
        return lags if is_decisive else np.union1d(linear, lags)

    def _rough_loss(self, lags: Indices) -> float:
        """At one bandwidth, on few rows."""
        rows = some_rows(len(self.y), _ROUGH_ROWS)
        sample = Sample.build(self._columns(lags)[rows], self.y[None, rows], None, _GAUSSIAN)
        usual = rule_of_thumb(sample.line.spread, len(rows), len(lags), _GAUSSIAN)
        return float(
            np.min(np.mean(sample.held_out(usual, SHRINKAGES[1::2]).errors[:, 0] ** 2, axis=1))
        )

    def _cv(self, lags: Indices) -> Floats:
        X = self._columns(lags)[self.few]
        y = self.y[self.few]
        sample = Sample.build(X, y[None], None, _GAUSSIAN, gap=self.gap)
        usual = rule_of_thumb(sample.line.spread, len(self.few), len(lags), _GAUSSIAN)
        linear = sample.line_errors()[0] if self.gap else self._linear_errors(lags)[1][self.few]
        best = linear**2
        # With little noise the windows must go on narrowing, or a needless lag mends their bias.
        for factor in 2.0 ** np.arange(1, -4, -1):
            shrinkages = SHRINKAGES[1::2] if factor > 0.5 else SHRINKAGES[[0, 1, 3]]
            losses = min(sample.held_out(factor * usual, shrinkages).errors[:, 0] ** 2, key=np.mean)
            if losses.mean() < best.mean():
                best = losses
            elif factor <= 0.5:
                break
        return best

    def _cafpe(self, lags: Indices) -> Floats:
        X = self._columns(lags)[self.few]
        y = self.y[self.few]
        n, m = X.shape
        h, B = tschernig_yang_terms(X, y, np.ones(n))
        h = float(np.clip(h, 0.25 * n ** (-1 / (m + 4)), 16))  # a linear process has no finite h
        fit = Smoother(X, np.full(m, h), _GAUSSIAN).fit(y[None], X, 1)
        errors = y - fit.coefficients[0, 0, 0]
        # K(0)ᵐB/(n hᵐ) estimates the mean of hat value times variance, but falls far short
        # of it in small samples, so that mean is the least that is charged.
        A = np.mean(errors**2)
        hats = np.minimum(fit.leverage[0], 0.99)
        charge = max(B / (n * (h * _GAUSSIAN.integral()) ** m), A * hats.mean() / (1 - hats.mean()))
        afpe = A + 2 * charge
        return np.array([afpe * (1 + m * n ** (-4 / (m + 4)))])


def _seasonal_lags(season: int | None, length: int) -> list[int]:
    if season is None:
        return []
    season = check_integer("season", season, 2)
    return [lag for lag in (season, season + 1, 2 * season) if 2.5 * lag <= length]


def _without_spikes(table: Floats) -> Floats:
    """Drop the rows that hold an absurd value, as the response or as any lag."""
    table = np.delete(table, outlying_rows(table[:, :1].T, OUTLIER_GAP), axis=0)
    distances = np.abs(table - np.median(table[:, 0]))
    return table[distances.max(axis=1) <= OUTLIER_GAP * distances[:, 0].max()]
