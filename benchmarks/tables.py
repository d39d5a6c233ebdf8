"""The regressors on feature tables, beside boosting and mgcv."""

import re
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skts import AdditiveIVRegressor, LocalBootstrap, LocalLinearRegressor

from .additive_designs import copula, simulate
from .defaults import scores
from .feature_tables import AS_THEY_COME, FURTHER, MAIN, Split, splits
from .harness import (
    Table,
    covers,
    geometric_mean,
    peak_megabytes,
    percent,
    replicate,
    rmse,
    study,
    timed,
    turns,
)
from .r import run_r

BOOSTING = HistGradientBoostingRegressor(random_state=0)
_BAM = """
suppressMessages(library(mgcv))
table <- as.data.frame(matrix(input, ncol = {width}, byrow = TRUE))
for (name in c({factors})) table[[name]] <- factor(table[[name]])
seconds <- system.time({{
  model <- bam(V1 ~ {terms},
               data = table[1:{n_rows}, ], discrete = TRUE, drop.unused.levels = FALSE)
  predicted <- predict(model, table[-(1:{n_rows}), ])
}})[["elapsed"]]
result <- c(seconds, predicted)
"""


def scored(model: Any, split: Split, budget: float = 1.5) -> Any:
    """The test RMSE, and the seconds to fit and predict."""
    seconds, predicted = timed(lambda: model.fit(split.X, split.y).predict(split.X_test), budget)
    return np.array([rmse(predicted, split.y_test), seconds])


def tuned_lightgbm(split: Split) -> Any:
    from lightgbm import LGBMRegressor

    model = LGBMRegressor(n_estimators=300, learning_rate=0.05, n_jobs=1, verbose=-1)
    grid = {"num_leaves": [15, 63], "min_child_samples": [10, 40]}
    scoring = "neg_mean_squared_error"
    return scored(GridSearchCV(model, grid, cv=TimeSeriesSplit(3), scoring=scoring), split, 1e-9)


def mgcv(split: Split) -> Any:
    """A spline for each column, and a tensor term for each pair of the five that matter most."""
    X = pd.concat([split.X, split.X_test])
    is_factor = (X.dtypes == "category").to_numpy()
    values = np.column_stack([X[c].cat.codes if X[c].dtype == "category" else X[c] for c in X])
    sizes = split.X.nunique().to_numpy()
    is_smooth = ~is_factor & (sizes >= 7)
    terms = [
        f"s(V{j + 2}, bs = 'cr', k = {min(size, 20)})" if is_smooth[j] else f"V{j + 2}"
        for j, size in enumerate(sizes)
    ]
    # mgcv has no search for pairs, so it is given skts's ranking, free of charge.
    shares = LocalLinearRegressor().fit(split.X, split.y).feature_importances_
    for pair in combinations(np.argsort(-shares)[:5], 2):
        first, second = sorted(pair, key=lambda j: not is_smooth[j])
        a, b = f"V{first + 2}", f"V{second + 2}"
        if is_smooth[second]:
            terms.append(f"ti({a}, {b}, k = c({min(sizes[first], 8)}, {min(sizes[second], 8)}))")
        elif is_smooth[first]:
            terms.append(f"ti({a}, by = {b}, k = {min(sizes[first], 16)})")
        else:
            terms.append(f"{a}:{b}")
    code = _BAM.format(
        width=len(sizes) + 1,
        factors=", ".join(f"'V{j + 2}'" for j in np.flatnonzero(is_factor)),
        terms=" + ".join(terms),
        n_rows=len(split.y),
    )
    found = run_r(code, np.column_stack([np.append(split.y, split.y_test), values]))
    return (
        np.full(2, np.nan) if found is None else np.array([rmse(found[1:], split.y_test), found[0]])
    )


METHODS = {
    "LocalLinearRegressor": partial(scored, LocalLinearRegressor()),
    "additive": partial(scored, AdditiveIVRegressor()),
    "with interactions": partial(scored, AdditiveIVRegressor(interactions="auto")),
    "tuned LightGBM": tuned_lightgbm,
    "mgcv": mgcv,
}


@study
def feature_tables() -> Table:
    yield "table", "rows", "columns", *METHODS
    for builders in (MAIN, FURTHER):
        found = []
        for name, split in splits(builders):
            boosting = scored(BOOSTING, split)
            found.append([method(split) / boosting for method in METHODS.values()])
            yield name, f"{len(split.y):,}", split.X.shape[1], *(f"{e:.2f}" for e, _ in found[-1])
        errors, times = geometric_mean(found).T
        yield "**geometric mean**", "", "", *(f"**{error:.3f}**" for error in errors)
        yield "time over boosting's", "", "", *(f"{time:.1f}" for time in times)


def _peers(X: Any) -> dict[str, tuple[Any, Any]]:
    """Each with its defaults, on one thread; and the table as it takes it."""
    from catboost import CatBoostRegressor
    from lightgbm import LGBMRegressor

    levels = list(X.select_dtypes("category"))
    too_many = [name for name in levels if X[name].nunique() > 255]  # boosting's limit
    catboost = CatBoostRegressor(thread_count=1, verbose=0, allow_writing_files=False)
    return {
        "boosting": (BOOSTING, lambda X: X.assign(**{c: X[c].cat.codes for c in too_many})),
        "LightGBM": (
            LGBMRegressor(n_jobs=1, verbose=-1),
            lambda X: X.set_axis(range(X.shape[1]), axis=1),
        ),
        "CatBoost": (catboost.set_params(cat_features=levels), lambda X: X),
    }


def _predictions(model: Any, convert: Any, split: Split) -> Any:
    return model.fit(convert(split.X), split.y).predict(convert(split.X_test))


@study
def tables_as_they_come() -> Table:
    yield (
        "table",
        "rows",
        "LocalLinearRegressor",
        "its 90% coverage",
        "its time",
        "additive, with interactions",
        "LightGBM",
        "CatBoost",
    )
    found = []
    for name, split in splits(AS_THEY_COME):
        ours = LocalLinearRegressor(), AdditiveIVRegressor(interactions="auto")
        boosting, *peers = _peers(split.X).values()
        methods = [boosting, *((model, lambda X: X) for model in ours), *peers]
        jobs = [partial(_predictions, *method, split) for method in methods]
        seconds, predicted = map(np.array, zip(*(timed(job, 1e-9) for job in jobs), strict=True))
        seconds[:2] = np.vstack([seconds[:2], turns(jobs[:2], 2)]).min(axis=0)
        errors = predicted - split.y_test
        figures = np.array(
            [np.sqrt(np.mean(errors**2, axis=1)), np.abs(errors).mean(axis=1), seconds]
        )
        found.append(figures[:, 1:] / figures[:, :1])
        bounds = timed(partial(ours[0].predict_interval, split.X_test, 0.9), 1e-9)[1]
        first, *others = ("{:.2f}, {:.2f}".format(*pair) for pair in found[-1][:2].T)
        coverage = percent(covers(bounds, split.y_test))
        yield name, f"{len(split.y):,}", first, coverage, f"{found[-1][2, 0]:.1f}", *others
    means = geometric_mean(found)
    first, *others = ("**{:.3f}, {:.3f}**".format(*pair) for pair in means[:2].T)
    yield "**geometric mean**", "", first, "", f"**{means[2, 0]:.1f}**", *others
    yield "time over boosting's", "", "", "", "", *(f"{time:.1f}" for time in means[2, 1:])


def _linear_errors(split: Split) -> tuple[float, float]:
    """A linear fit's RMSE on the training rows, and on the test rows."""
    X = pd.get_dummies(pd.concat([split.X, split.X_test])).to_numpy(float)
    fitted, predicted = np.split(
        LinearRegression().fit(X[: len(split.y)], split.y).predict(X), [len(split.y)]
    )
    return rmse(fitted, split.y), rmse(predicted, split.y_test)


@study
def held_out_errors() -> Table:
    yield "table", "`cv_gap_`", "reported over test RMSE", "with `cv_gap=0`", "a line's, in sample"
    for name, split in splits(MAIN | FURTHER):
        models = [LocalLinearRegressor(cv_gap=gap).fit(split.X, split.y) for gap in ("auto", 0)]
        reported = [float(re.findall(r"RMSE: ([^,]+)", model.summary())[0]) for model in models]
        tested = [rmse(model.predict(split.X_test), split.y_test) for model in models]
        ratios = *np.divide(reported, tested), np.divide(*_linear_errors(split))
        yield name, models[0].cv_gap_, *(f"{ratio:.2f}" for ratio in ratios)


@study
def searched_tables() -> Table:
    yield "tables", "search over default, geometric mean", "best", "worst"
    model = LocalLinearRegressor()
    grid = {"bandwidth_scale": [0.7, 1, 1.4]}
    ratios = []
    for _, split in splits(MAIN | FURTHER):
        cv = TimeSeriesSplit(3, test_size=len(split.y) // 10)
        search = GridSearchCV(model, grid, cv=cv, scoring="neg_mean_squared_error")
        ratios.append(scored(search, split, 1e-9)[0] / scored(model, split, 1e-9)[0])
    yield len(ratios), *(f"{r:.3f}" for r in (geometric_mean(ratios), min(ratios), max(ratios)))


def friedman(n_rows: int, n_columns: int, seed: int = 0) -> Split:
    """The test responses have no noise."""
    X, mean = make_friedman1(n_rows + 2000, n_columns, random_state=seed)
    y = mean[:n_rows] + np.random.default_rng(seed).standard_normal(n_rows)
    return Split(X[:n_rows], y, X[n_rows:], mean[n_rows:])


def growth(model: Any, sizes: list[tuple[int, int]]) -> Table:
    yield "rows", "columns", "seconds", "over boosting's", "peak MB", "RMSE", "boosting's"
    for n_rows, n_columns in sizes:
        split = friedman(n_rows, n_columns)
        error, seconds = scored(model, split)
        their_error, their_seconds = scored(BOOSTING, split)
        memory = peak_megabytes(partial(clone(model).fit, split.X, split.y))
        yield f"{n_rows:,}", n_columns, seconds, seconds / their_seconds, memory, error, their_error


@study
def table_growth() -> Table:
    sizes = [(10_000, 10), (100_000, 10), (1_000_000, 10), (2000, 100), (20_000, 100)]
    return growth(LocalLinearRegressor(), sizes)


_MEANS = {
    "a line": lambda X: X.sum(axis=1) / 2,
    "a faint curve": lambda X: 0.3 * np.tanh(2 * X[:, 0]) + 0.15 * X[:, 1] ** 2,
    "a product": lambda X: 0.5 * X[:, 0] * X[:, 1],
    "one index": lambda X: np.sin(X.sum(axis=1) / 1.5),
}


def _rule_errors(seed: int, name: str, n_rows: int) -> list[float]:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows + 1000, 6))
    y = _MEANS[name](X) + 0.5 * rng.standard_normal(len(X))
    split = Split(X[:n_rows], y[:n_rows], X[n_rows:], y[n_rows:])
    models = LinearRegression(), LocalLinearRegressor(), LocalLinearRegressor("neighbors")
    linear, *errors = (scored(model, split, 1e-9)[0] for model in models)
    return [error / linear for error in errors]


@study
def neighbors_or_not() -> Table:
    sizes = 100, 199, 200, 999, 1000
    yield "mean", *(f"n={n:,}" for n in sizes)
    for name in _MEANS:
        pairs = (replicate(_rule_errors, 8, name, n).mean(axis=0) for n in sizes)
        yield name, *("{:.3f}, {:.3f}".format(*pair) for pair in pairs)


def _wide_coverage(seed: int, n_rows: int) -> list[float]:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows + 2000, 40))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(len(X))
    bounds = LocalLinearRegressor().fit(X[:n_rows], y[:n_rows]).predict_interval(X[n_rows:], 0.9)
    return [covers(bounds, y[n_rows:]).mean(), np.diff(bounds).mean()]


@study
def wide_coverage() -> Table:
    yield "rows", "90% coverage", "least", "width"
    for n_rows in (199, 200, 500):
        coverage, width = replicate(_wide_coverage, 10, n_rows).T
        yield n_rows, percent(coverage), percent(coverage.min()), width.mean()


def _bands(seed: int, n_rows: int) -> Any:
    X, y, X_test, truth = friedman(n_rows, 8, seed)
    bootstrap = LocalBootstrap(n_resamples=199, random_state=seed).fit(X, y)
    models = bootstrap.estimator_, bootstrap
    return [np.column_stack([m.confidence_interval(X_test[:300]), truth[:300]]) for m in models]


@study
def neighbors_bands() -> Table:
    yield "rows", "band", "coverage", "width", "interval score"
    for n_rows in (1000, 5000):
        bands = replicate(_bands, 10, n_rows).swapaxes(0, 1)
        for name, found in zip(("by formula", "LocalBootstrap"), bands, strict=True):
            yield f"{n_rows:,}", name, *scores(found[..., :2], found[..., 2])


@study
def interaction_growth() -> Table:
    return growth(AdditiveIVRegressor(interactions="auto"), [(100_000, 12), (1_000_000, 12)])


@study
def boosting_machine() -> Table:
    from interpret.glassbox import ExplainableBoostingRegressor

    yield "table", "RMSE over boosting's", "skts's", "seconds", "skts's"
    # One bag, its fastest setting; the default of 14 takes that many times as long.
    peer = ExplainableBoostingRegressor(outer_bags=1, n_jobs=1)
    models = peer, AdditiveIVRegressor(interactions="auto")
    for name, split in splits(dict(list(MAIN.items())[:2])):
        errors, times = np.transpose([scored(model, split, 1e-9) for model in models])
        yield name, *(errors / scored(BOOSTING, split, 1e-9)[0]), *times


def _found(seed: int, design: str) -> list[float]:
    """Whether exactly the true terms are found; the MSE with them, and without."""
    if design == "Friedman":
        X, y, X_test, truth = friedman(3000, 10, seed)
    else:
        draw = partial(copula, 2000) if design == "copula" else partial(simulate, design, 1000)
        (X, X_test), (y, _), (_, truth) = (np.array_split(part, 2) for part in draw(seed))
    models = [AdditiveIVRegressor(interactions=option).fit(X, y) for option in ("auto", None)]
    is_right = models[0].interactions_ == [(0, 1)] * (design == "Friedman")
    return [is_right, *(rmse(model.predict(X_test), truth) ** 2 for model in models)]


@study
def interactions_found() -> Table:
    yield "design", "true terms", "found exactly", "MSE over the additive fit's"
    for design in ("Friedman", "A", "B", "C", "copula"):
        is_right, own, additive = replicate(_found, 40, design).T
        truth = "one pair" if design == "Friedman" else "none"
        yield design, truth, percent(is_right), own.mean() / additive.mean()


@study
def bike_links() -> Table:
    yield "link", "interactions", "MAE", "least forecast", "greatest"
    for _, (X, y, X_test, y_test) in splits(dict(list(MAIN.items())[:1])):
        for link, option in product(("identity", "log"), (None, "auto")):
            found = AdditiveIVRegressor(link=link, interactions=option).fit(X, y).predict(X_test)
            yield (
                link,
                option or "none",
                np.abs(found - y_test).mean(),
                *np.quantile(found, [0, 1]).round().astype(int),
            )
