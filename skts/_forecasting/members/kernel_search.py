"""Whether an average needs the kernel autoregression, and on which lags."""

from functools import partial
from typing import Any

import numpy as np

from ..._dynamics.lag_selection import Candidates
from ..._local.linearity import quick_curvature
from ..._typing import Floats, Indices
from ..._validation import check_lags, is_auto
from .autoregression import Autoregression
from .filters import ON_CHANGES, ON_LEVELS
from .kernel import KernelMember
from .mean import is_default, is_tuned
from .training import Fitted, Training

# The studies behind these constants are `forecast_nonlinear`, `hourly_load` and `m3`.
_FEWEST_VALUES, _MOST_VALUES = 60, 3000
_FEWEST_ROWS = 20  # complete ones
_CHANCE = 1e-3  # of so much curvature at one lag of a linear process
_FEWEST_CYCLES = 20  # with so many, an autoregression on seasonal lags can do without a pattern
# The share of the squared error that curvature must explain: in a long series, a gain can be
# certain and yet too small to matter. More is asked where a seasonal pattern's own change in size
# passes for curvature.
_LEAST_GAIN, _LEAST_SEASONAL_GAIN = 0.01, 0.1


def fit_kernel(training: Training) -> Fitted | None:
    """The autoregression, if it is asked for, or there is exog, or the series is not linear."""
    span = training.span
    settings = training.settings
    periods = training.periods
    linear = training.linear
    is_asked = not is_auto(settings.lags) or not is_default(settings.estimator)
    has_own_volatility = not isinstance(settings.volatility, str) or settings.volatility == "lags"
    is_needed = is_asked or is_tuned(settings.estimator) or has_own_volatility
    has_exog = settings.exog.uses(span.exog)
    if has_exog and not is_needed and _others_do_better(training):
        return None
    is_needed |= has_exog
    filled = training.filled.values
    on_changes = bool(settings.trend and not is_asked and _is_persistent(filled))
    series = np.append(0, np.diff(filled)) if on_changes else filled
    rivals = linear.filters.shares * (
        linear.filters.families == (ON_CHANGES if on_changes else ON_LEVELS)
    )
    reached = [s for s in periods if _FEWEST_CYCLES * s <= len(filled)]
    least_gain = _LEAST_SEASONAL_GAIN if periods else _LEAST_GAIN
    if not is_needed and not is_nonlinear(series, rivals @ linear.errors, least_gain):
        return None

    learns_seasons = has_exog and reached == periods and not (is_asked or on_changes)
    keeps = ("effect", "season", "dates") if learns_seasons else ("effect",)
    target = span.values + span.offset(keeps)
    if on_changes:
        target = np.append(np.nan, np.diff(target))
    if not is_auto(settings.lags):
        lags = given_lags(settings.lags, len(target))
    elif has_exog and reached:
        lags = np.unique([1, 2, *(lag for s in reached for lag in (s, s + 1))])
    elif has_exog:  # the target's own past is judged on what the other columns leave
        lags = np.union1d([1], linear.order[:3])
    else:
        lags = Candidates(target, np.arange(len(target)), None, min(reached, default=None)).best()
    settings = settings._replace(lags=lags) if has_exog else settings
    fitted = Autoregression.fit(np.column_stack([target, span.exog]), lags, settings, True)
    opening = training.opening + span.offset(keeps)[0]
    member = KernelMember(fitted.models[0], keeps, False, on_changes, opening)
    errors = partial(
        training.carried, fitted.errors[None], member.responses, np.array([not on_changes])
    )
    # Columns that drift can ruin it later, and its errors must not then stand for the average's.
    is_one_of_many = has_exog and training.chooses_volatility
    has_noise = fitted.volatilities[0].kind == "lags" or not is_one_of_many
    return Fitted(member, errors, noise=fitted if has_noise else None)


def _others_do_better(training: Training) -> bool:
    """With exogenous columns: on a long seasonal series, or where blanks leave few whole rows."""
    span = training.span
    if training.sizes and span.n_values > _MOST_VALUES:
        return True  # kriging does as well there, and far sooner
    is_complete = ~np.isnan(training.settings.exog.of_exog(span.exog)).any(axis=1)
    return bool(is_complete.sum() < min(_FEWEST_ROWS, len(is_complete) / 2))


def given_lags(lags: Any, length: int) -> Indices:
    is_none = np.size(lags) == 0 or (
        np.ndim(lags) == 0 and not isinstance(lags, bool | str) and lags == 0
    )
    return np.empty(0, np.intp) if is_none else check_lags("lags", lags, length)


def _is_persistent(values: Floats) -> bool:
    deviations = values - values.mean()
    threshold = (1 - 8 / len(values)) * (deviations @ deviations)
    return bool(deviations[1:] @ deviations[:-1] > threshold > 0)


def is_nonlinear(values: Floats, errors: Floats, least_gain: float) -> bool:
    """Whether a linear model's errors clearly follow a curve in one of the lags.

    The kernel autoregression is far slower than all the other members together, so it is fitted
    only where this finds something.
    """
    values = values[-_MOST_VALUES:]
    errors = errors[-_MOST_VALUES:]
    longest = min(12, len(values) // 30)
    if np.count_nonzero(~np.isnan(errors)) < _FEWEST_VALUES or not values.std() or not longest:
        return False
    z = (values - np.median(values)) / values.std()
    past = np.column_stack([z[longest - k : len(z) - k] for k in range(1, longest + 1)])
    rows = ~np.isnan(errors[longest:])
    pvalue, share = quick_curvature(past[rows], errors[longest:][rows])
    return pvalue < _CHANCE * (1 if rows.sum() < 150 else 3) and share > least_gain
