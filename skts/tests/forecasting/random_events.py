"""Daily sales with random events, whose true mean is known. The benchmarks use them too."""

import numpy as np
import pandas as pd

from skts import Forecaster

N_AHEAD = 28


def random_sales(seed):
    """The sales, their mean, the noise's standard deviation, and a flag for each kind of event.

    Each kind adds or multiplies. Some fell on weekdays alone, and all may fall on any day ahead.
    """
    rng = np.random.default_rng(seed)
    days = pd.date_range("2020-01-06", periods=rng.integers(400, 1200) + N_AHEAD)
    is_ahead = np.arange(len(days)) >= len(days) - N_AHEAD
    week = rng.uniform(0, 200) * (days.day_of_week >= 5) + rng.normal(0, 10, 7)[days.day_of_week]
    factors, added, flags = 1.0, 0.0, {}
    for name in "abcd"[: rng.integers(1, 5)]:
        is_open = is_ahead | (days.day_of_week < rng.choice([5, 7]))
        share = np.where(is_ahead, 0.15, rng.choice([0.01, 0.03, 0.1]))
        flags[name] = is_on = is_open & (rng.random(len(days)) < share)
        is_on[rng.choice(np.flatnonzero(is_open & ~is_ahead), 2)] = True
        size = rng.uniform(-0.3, 0.6)
        if rng.random() < 0.5:
            factors = factors * (1 + size * is_on)
        else:
            added = added + 500 * size * is_on
    mean = pd.Series((500 + week) * factors + added, days)
    std = rng.uniform(5, 25)
    return mean + rng.normal(0, std, len(days)), mean, std, pd.DataFrame(flags, days)


def forecast_by(route, sales, flags):
    """The mean, the standard deviation and the 90% interval of the last days."""
    names = flags.apply(lambda row: "; ".join(flags.columns[row]), axis=1)
    exog = {"flags": flags, "text": names.to_frame("event"), "holidays": None}[route]
    if exog is None:
        model = Forecaster(holidays=names[names != ""], random_state=0).fit(sales[:-N_AHEAD])
    else:
        table = exog.assign(y=sales)[:-N_AHEAD]
        model = Forecaster(target="y", exog_lags=0, random_state=0).fit(table)
    variance = model.forecast_variance(N_AHEAD, exog=exog)
    bounds = model.forecast_interval(N_AHEAD, 0.9, exog=exog)
    return model.forecast(N_AHEAD, exog=exog), variance**0.5, bounds.to_numpy()
