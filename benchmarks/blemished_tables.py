"""What a blemish in a feature table costs the regressors, beside what it costs boosting."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from skts import AdditiveIVRegressor, LocalLinearRegressor
from skts.tests.table_blemishes import BLEMISHES, blemished, shops, simulated

from .feature_tables import FURTHER, MAIN, splits
from .harness import Table, covers, geometric_mean, percent, quietly, replicate, rmse, study
from .tables import BOOSTING

MODELS = LocalLinearRegressor(), AdditiveIVRegressor()
_REAL = {"births": ("lag7", "lag14"), "house sales": ("lag1", "lag12")}


def _cases() -> list[tuple[Any, ...]]:
    """Each has X, y, and the names of two columns that matter."""
    cases = [(*simulated(0), "a", "b")]
    for name, split in splits({name: (MAIN | FURTHER)[name] for name in _REAL}):
        X = pd.concat([split.X, split.X_test])
        cases.append((X[-3000:], np.append(split.y, split.y_test)[-3000:], *_REAL[name]))
    return cases


def _ratios(case: tuple[Any, ...], names: tuple[str, ...], seed: int) -> list[float]:
    whole, values, a, b = case
    X, y, later, actual = blemished(whole, values, names, a, b, seed)
    usable = X.columns[X.notna().any()]  # boosting refuses an empty column
    boosting = rmse(clone(BOOSTING).fit(X[usable], y).predict(later[usable]), actual)
    return [rmse(clone(model).fit(X, y).predict(later), actual) / boosting for model in MODELS]


@study
def blemished_tables() -> Table:
    yield "blemish", "LocalLinearRegressor: mean", "worst", "additive: mean", "worst"
    pairs = list(combinations(BLEMISHES, 2))[::9]
    choices = [(), *((name,) for name in BLEMISHES), *pairs]
    cases = _cases()
    jobs = (
        delayed(quietly)(_ratios, c, names, k) for k, names in enumerate(choices) for c in cases
    )
    found = np.reshape(Parallel(-1)(jobs), (len(choices), len(cases), -1))
    rows: dict[str, Any] = {name: k for k, name in enumerate(["none", *BLEMISHES])}
    rows[f"{len(pairs)} pairs of these"] = slice(1 + len(BLEMISHES), None)
    for name, places in rows.items():
        parts = found[places].reshape(-1, len(MODELS)).T
        yield name, *(f"{x:.2f}" for part in parts for x in (geometric_mean(part), part.max()))


def _on_shops(seed: int, model: Any) -> list[float]:
    X, y, mean = shops(np.random.default_rng(seed))
    X["shop"] = X["shop"].astype("category")
    is_past = X.index < X.index.max() - pd.Timedelta(days=28)
    fitted = clone(model).fit(X[is_past], y[is_past])
    later = mean[~is_past]
    error = np.mean(np.abs(fitted.predict(X[~is_past]) / later - 1))
    if not hasattr(fitted, "predict_interval"):
        return [error]
    bounds = fitted.predict_interval(X[~is_past], 0.9)
    hits = covers(bounds, y[~is_past])
    is_small = later < np.median(later)
    width = np.median(np.diff(bounds)[:, 0] / later)
    return [error, hits[is_small].mean(), hits[~is_small].mean(), width]


@study
def unlike_shops() -> Table:
    yield "model", "mean relative error", "90% coverage: small rows", "large", "relative width"
    for name, model in zip(("LocalLinearRegressor", "additive"), MODELS, strict=True):
        error, small, large, width = replicate(_on_shops, 10, model).T
        yield name, error.mean(), percent(small), percent(large), width.mean()
    yield "boosting", replicate(_on_shops, 10, BOOSTING).mean(), "", "", ""
