import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skts import ResidualVarianceEstimator
from skts.datasets import make_bump
from skts.metrics import interval_score, make_interval_scorer, qlike, qlike_scorer


def test_qlike_is_a_gaussian_deviance(rng):
    y, variance = rng.normal(size=50), rng.uniform(1, 2, 50)
    expected = -2 * stats.norm.logpdf(y, 0.5, variance**0.5).mean() - np.log(2 * np.pi)
    assert qlike(y, variance, mean=0.5) == pytest.approx(expected)


def test_interval_score_is_a_sum_of_pinball_losses(rng):
    y, bounds = rng.normal(size=50), np.sort(rng.normal(size=(50, 2)))
    losses = [mean_pinball_loss(y, bounds[:, k], alpha=a) for k, a in enumerate([0.1, 0.9])]
    assert interval_score(y, bounds, 0.8) == pytest.approx(10 * sum(losses))


@pytest.mark.parametrize(
    "scoring",
    [qlike_scorer, make_interval_scorer(0.9), make_scorer(qlike, greater_is_better=False)],
)
def test_scorers_reject_a_constant_variance(scoring):
    data = make_bump(600, a=0, random_state=0)
    pipeline = make_pipeline(StandardScaler(), ResidualVarianceEstimator())
    grid = {"residualvarianceestimator__bandwidth": [100, 0.25]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=TimeSeriesSplit(3)).fit(
        data.X, data.y
    )
    assert search.best_index_ == 1


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="variance must be positive"):
        qlike([1, 2], [1, 0])
    with pytest.raises(ValueError, match="lower bound first"):
        interval_score([1], [[2, 0]])
    with pytest.raises(ValueError, match="level"):
        make_interval_scorer(95)
