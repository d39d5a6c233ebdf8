"""Blemishes that real tables have, for the tests and for the study `blemished_tables`."""

import numpy as np
import pandas as pd


def simulated(seed, n_rows=2000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 5)), columns=list("abcde"))
    mean = 2 * np.tanh(2 * X["a"]) + X["b"] * (1 + 0.5 * X["c"]) + np.cos(2 * X["c"])
    return X, (mean + 0.6 * rng.normal(size=n_rows)).to_numpy()


class Table:
    """A copy that a blemish may change. ``a`` and ``b`` name two columns that matter."""

    def __init__(self, X, y, a, b, n_past, seed):
        self.X = X.reset_index(drop=True).astype({a: float, b: float})
        self.y = y.copy()
        self.a = a
        self.b = b
        self.rows = np.arange(len(y))
        self.is_later = self.rows >= n_past
        self.rng = np.random.default_rng(seed)

    def some(self, share):
        return self.rng.random(len(self.y)) < share

    def noise(self):
        return self.rng.normal(size=len(self.y))

    def standardised(self, name):
        return (self.X[name] - self.X[name].mean()) / self.X[name].std()

    def mask(self, name, rows, value=np.nan):
        self.X[name] = self.X[name].mask(rows, value)

    def add(self, **columns):
        """In front, where they can do most harm."""
        self.X = pd.DataFrame(columns).join(self.X)


def _all_over(t):
    for name in t.X.select_dtypes(float):
        t.mask(name, t.some(0.05))


def _spikes(t):
    t.y[t.rng.choice(np.sum(~t.is_later), 3)] += 300 * t.y.std()


def _magnitudes(t):
    t.X[t.a] = np.exp(2 * t.standardised(t.a).clip(-4, 4))


def _blank_category(t):
    t.add(kind=pd.Series(t.rng.choice(list("xyz"), len(t.y))).mask(t.some(0.2)).astype("category"))


BLEMISHES = {
    "missing cells": lambda t: t.mask(t.a, t.some(0.15)),
    "missing cells in every column": _all_over,
    "missing cells in later rows only": lambda t: t.mask(t.a, t.some(0.1) & t.is_later),
    "missing when large": lambda t: t.mask(t.a, t.X[t.a] > t.X[t.a].quantile(0.85)),
    "a column that starts late": lambda t: t.mask(t.b, t.rows < 0.4 * len(t.rows)),
    "an empty column": lambda t: t.add(empty=np.full(len(t.y), np.nan)),
    "a rare code": lambda t: t.mask(t.a, t.some(0.01), -99999),
    "a common code": lambda t: t.mask(t.b, t.some(0.2), 65535),
    "a code in later rows only": lambda t: t.mask(t.b, t.some(0.02) & t.is_later, -99999),
    "a column over many magnitudes": _magnitudes,
    "a setting that changes later": lambda t: t.add(setting=1e-3 * t.noise() + t.is_later),
    "a near copy that later parts": lambda t: t.add(
        copy=t.standardised(t.b) + 1e-4 * t.noise() + 0.3 * t.is_later
    ),
    "a rising price that does not matter": lambda t: t.add(price=np.exp(5 * t.rows / len(t.rows))),
    "a sum of two columns": lambda t: t.add(total=t.X[t.a] + t.X[t.b]),
    "a counter and its parts": lambda t: t.add(n=t.rows, lot=t.rows // 450, item=t.rows % 450),
    "an identifier": lambda t: t.add(id=pd.Categorical(t.rng.integers(250, size=len(t.y)))),
    "a category with blanks": _blank_category,
    "a few absurd responses": _spikes,
}


def blemished(X, y, names, a, b, seed):
    """The first three quarters of the rows, and the rest: X, y, later X, later y."""
    n_past = 3 * len(y) // 4
    table = Table(X, y, a, b, n_past, seed)
    for name in names:
        BLEMISHES[name](table)
    return table.X[:n_past], table.y[:n_past], table.X[n_past:], y[n_past:]


def shops(rng, n_shops=25, n_days=140):
    """Stacked shop by shop, of very unlike size: X with dates as its index, y and its mean."""
    days = pd.date_range("2023-01-02", periods=n_days)
    week = np.array([0.9, 0.9, 1, 1, 1.3, 1.4, 0.5])[days.day_of_week]
    means = pd.DataFrame(np.outer(week, np.exp(rng.normal(4, 1.8, n_shops))), days)
    sales = means * rng.gamma(80, 1 / 80, means.shape)
    parts = [
        pd.DataFrame({f"lag{k}": sales[shop].shift(k) for k in (1, 7, 14)}).assign(
            weekday=days.day_of_week, shop=f"shop {shop}", y=sales[shop], mean=means[shop]
        )[14:]
        for shop in sales
    ]
    X = pd.concat(parts)
    return X, X.pop("y").to_numpy(), X.pop("mean").to_numpy()
