from sklearn.utils.estimator_checks import parametrize_with_checks

from skts import AdditiveIVRegressor, KernelAQL, LocalLinearRegressor

from .estimators import ESTIMATORS


@parametrize_with_checks(
    [
        *ESTIMATORS,
        LocalLinearRegressor("neighbors"),
        AdditiveIVRegressor(interactions="auto"),
        KernelAQL(covariance="memory"),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
