"""Speed and error beside mgcv and locfit, which are timed inside R."""

from functools import partial
from typing import Any

import numpy as np

from skts import AdditiveIVRegressor, LocalLinearRegressor

from .additive_designs import copula
from .harness import Table, study, timed, with_range
from .r import run_r
from .speed import design

_FRAME = """
suppressMessages(library({package}))
table <- as.data.frame(matrix(input, ncol = {width}, byrow = TRUE))
names(table) <- c("y", paste0("x", 1:({width} - 1)))
job <- function(table) {{ {job} }}
invisible(job(table[1:1000, ]))  # R compiles on first use
seconds <- system.time(fitted <- job(table))[["elapsed"]]
result <- c(seconds, fitted)
"""
_SPLINES = " + ".join(f"s(x{j}, k = 20)" for j in range(1, 5))
_BAM = f"predict(bam(y ~ {_SPLINES}, data = table, discrete = TRUE), table)"
_LOCFIT = "predict(locfit(y ~ lp({}, nn = 0.02, deg = 2), data = table, maxk = 20000), table)"
_HEADER = "job", "peer", "skts, s", "peer's time over skts's", "MSE", "peer's MSE"


def _beside(model: Any, data: Any, package: str, job: str, rounds: int) -> Any:
    X, y, mean = data
    code, found = _FRAME.format(package=package, width=X.shape[1] + 1, job=job), []
    for _ in range(rounds):
        seconds, fitted = timed(partial(lambda: model.fit(X, y).predict(X)), 0.2)
        if (theirs := run_r(code, np.column_stack([y, X]))) is None:
            return seconds, "not installed", np.mean((fitted - mean) ** 2), ""
        found.append([seconds, theirs[0] / seconds])
    seconds, ratios = np.transpose(found)
    errors = (np.mean((values - mean) ** 2) for values in (fitted, theirs[1:]))
    return np.median(seconds), with_range(ratios), *errors


def _local(n: int, d: int, rounds: int, degree: Any = "auto") -> Any:
    X, y, _ = design(n, d)
    data, names = (X, y, np.sin(2 * X).sum(axis=1) / d**0.5), [f"x{j + 1}" for j in range(d)]
    job = _LOCFIT.format(", ".join(names))
    found = _beside(LocalLinearRegressor(degree=degree), data, "locfit", job, rounds)
    return f"d={d}, n={n:,}, `degree={degree!r}`".replace("'", '"'), "locfit", *found


@study
def speed_beside_r() -> Table:
    yield _HEADER
    for n in (1000, 100_000):
        found = _beside(AdditiveIVRegressor(), copula(n, 0), "mgcv", _BAM, 3)
        yield f"additive, d=4, n={n:,}", "bam", *found
    yield _local(100_000, 3, 3)


@study
def speed_four_columns() -> Table:
    yield _HEADER
    yield _local(100_000, 4, 1)
    yield _local(100_000, 4, 1, degree=1)
