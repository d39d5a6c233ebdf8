"""Blemishes that real histories have, for the tests and for the study `blemished_histories`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

DECILES = np.arange(1, 10) / 10


class Shape(NamedTuple):
    length: int
    season: int
    steps: int
    n_untouched: int  # of the latest values


SHAPES = {
    "h": Shape(1500, 24, 48, 336),
    "D": Shape(800, 7, 28, 84),
    "W": Shape(220, 1, 8, 30),
    "MS": Shape(132, 12, 12, 38),
}


def simulated(freq, seed):
    """A wandering level, a random pattern and noise; with the steps that are to be forecast."""
    shape = SHAPES[freq]
    rng = np.random.default_rng([seed, shape.length])
    count = shape.length + shape.steps
    level = 200 + 12 * rng.normal(size=count).cumsum() / count**0.5
    pattern = np.resize(20 * rng.normal(size=shape.season), count)
    dates = pd.date_range("2010", periods=count, freq=freq)
    return pd.Series(level + pattern + 8 * rng.normal(size=count), dates)


def _first(old, rng):
    return np.arange(len(old)) < rng.uniform(0.1, 0.9) * len(old)


def _stretch(old, rng, most=0.5):
    size = rng.uniform(most / 5, most) * len(old)
    since = np.arange(len(old)) - rng.uniform(1, len(old) - size)
    return (since >= 0) & (since < size)


def _stretches(old, rng):
    return np.any([_stretch(old, rng, 0.12) for _ in range(3)], axis=0)


def _scattered(old, rng, share):
    return rng.random(len(old)) < share


def _dip(old, rng):
    """A sudden fall of four fifths, and a slow recovery."""
    is_inside = _stretch(old, rng)
    return old * (1 - 0.8 * is_inside * (1 - is_inside.cumsum() / is_inside.sum()))


def _noisy(old, rng):
    return old + _stretch(old, rng) * rng.normal(0, 5 * old.diff().std(), len(old))


# Each takes the older values and a generator, and returns them changed.
BLEMISHES = {
    "zeros before a launch": lambda old, rng: old.mask(_first(old, rng), 0),
    "a placeholder of 1 before a launch": lambda old, rng: old.mask(_first(old, rng), 1),
    "a few trial sales before a launch": lambda old, rng: old.mask(
        _first(old, rng), 1.0 * _scattered(old, rng, 0.03)
    ),
    "a closure": lambda old, rng: old.mask(_stretch(old, rng), 0),
    "three closures": lambda old, rng: old.mask(_stretches(old, rng), 0),
    "a stuck sensor": lambda old, rng: old.mask(_stretch(old, rng)).ffill(),
    "a sensor that often sticks": lambda old, rng: old.mask(_stretches(old, rng)).ffill(),
    "a missing stretch": lambda old, rng: old.mask(_stretch(old, rng)),
    "a fifth missing": lambda old, rng: old.mask(_scattered(old, rng, 0.2)),
    "a gap filled by a line": lambda old, rng: old.mask(_stretch(old, rng)).interpolate(),
    "a gap filled by the mean": lambda old, rng: old.mask(_stretch(old, rng), old.mean()),
    "codes of -999": lambda old, rng: old.mask(_scattered(old, rng, 0.03), -999),
    "a stretch of 9999999": lambda old, rng: old.mask(_stretch(old, rng), 9999999),
    "zeros for missing values": lambda old, rng: old.mask(_scattered(old, rng, 0.05), 0),
    "slipped decimal points": lambda old, rng: old.mask(_scattered(old, rng, 0.01), 100 * old),
    "larger units at first": lambda old, rng: old.mask(_first(old, rng), old / 1000),
    "smaller units at first": lambda old, rng: old.mask(_first(old, rng), 1000 * old),
    "a slump": lambda old, rng: old.mask(_stretch(old, rng), 0.3 * old),
    "a fall and a slow recovery": _dip,
    "values counted twice": lambda old, rng: old.mask(_stretch(old, rng), 2 * old),
    "a noisy stretch": _noisy,
}


def blemished(series, names, n_untouched, seed):
    rng = np.random.default_rng(seed)
    old = series[:-n_untouched].astype(float)
    for name in names:
        old = BLEMISHES[name](old, rng)
    return pd.concat([old, series[-n_untouched:]])


def pinball(deciles, actual):
    errors = np.asarray(actual)[:, None] - np.asarray(deciles)
    return float(np.nanmean(np.maximum(DECILES * errors, (DECILES - 1) * errors)))


def spared(rng):
    """Series with runs, ties or far values that are no blemish."""
    days = pd.date_range("2019", periods=1200)
    hours = pd.date_range("2023-01-02", periods=24 * 50, freq="h")
    months = pd.date_range("1995", periods=300, freq="MS")
    sales = pd.Series(100 + 5 * rng.normal(size=1200), days)
    sun = np.maximum(np.sin((hours.hour - 6) * np.pi / 12), 0).round(6)
    is_working = (hours.day_of_week < 5) & (hours.hour > 7) & (hours.hour < 18)
    moves = rng.choice([-0.25, 0.25, 0.5], 300) * (rng.random(300) < 0.3)
    moves[150:230] = 0
    prices = pd.Series(rng.uniform(8, 12, 1200).round(2), days)
    is_wet = pd.Series(1.0 * (rng.random(1200) < 0.3)).where(rng.random(1200) < 0.4).ffill()
    return {
        "rare demand": pd.Series((rng.random(1200) < 0.05) * rng.gamma(2, 3, 1200), days),
        "short rare demand": (rng.random(48) < 0.25) * rng.integers(1, 9, 48),
        "demand in lots": (rng.random(200) < 0.4) * rng.choice([1, 2, 3, 100], 200),
        "small counts": rng.poisson(1.5, 600),
        "dry spells": is_wet.fillna(0) * rng.gamma(1, 5, 1200),
        "nights at zero": pd.Series(sun * rng.uniform(20, 100, len(hours)), hours),
        "office hours": pd.Series(is_working * rng.normal(80, 3, len(hours)), hours),
        "closed on Sundays": sales.mask(days.day_of_week == 6, 0),
        "closed every August": sales.mask(days.month == 8, 0),
        "closed at Christmas": sales.mask((days.month == 12) & (days.day == 25), 0),
        "a quiet season": sales.mask(days.month.isin([6, 7]), sales / 4),
        "a busy summer that is still going on": sales.mask(days.month.isin([7, 8]), 3 * sales)[
            :940
        ],
        "a monthly debit": sales.mask(days.day == 1, -2000),
        "a monthly payment": sales.mask(days.day == 1, 5000),
        "a policy rate": pd.Series(4 + moves.cumsum(), months),
        "a price that holds still": prices.where(rng.random(1200) < 0.03).ffill().bfill(),
        "a sensor at its limit": np.minimum(
            np.sin(np.arange(900) / 9) + rng.normal(0, 0.1, 900), 0.7
        ),
        "a lasting shift": sales.mask(days.year > 2020, 3 * sales),
        "steady growth": np.exp(np.arange(120) / 8 + 0.05 * rng.normal(size=120)),
        "heavy tails": rng.standard_t(2, 1000).round(1),
    }
