"""Members, their errors at past origins, and the weights and spread that those give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from skts import Forecaster
from skts._forecasting.adjustments.breaks import Breaks
from skts._forecasting.chain import Span
from skts._forecasting.members import MEMBERS
from skts._forecasting.members.direct import _least_deviations
from skts._forecasting.members.from_past import FromPast, Past
from skts._forecasting.members.linear import _smoothers
from skts._forecasting.members.plain import Plain
from skts._forecasting.members.training import fit_filters
from skts._forecasting.noise.spread import Sizes, Spread
from skts._forecasting.steps import phase_means
from skts._forecasting.weights import share_beside


def fit(series, **options):
    return Forecaster(random_state=0, **options).fit(series)


@dataclass(frozen=True)
class Echo(FromPast):
    """A toy member: the value of 37 steps before."""

    names = ("echo",)

    def forecast(self, past, origins, steps):
        rows = origins + (steps - 1) % 37 - 36
        return np.where(rows >= 0, past.values[np.maximum(rows, 0)], np.nan)


def test_a_new_member_is_one_class_and_one_line(rng, monkeypatch):
    members = [*MEMBERS[:1], lambda training: Echo(Past()).fitted(training), *MEMBERS[1:]]
    monkeypatch.setattr("skts._forecasting.averaging.MEMBERS", members)
    truth = np.resize(rng.normal(0, 5, 37), 420)
    y = truth + rng.normal(size=420)
    model = fit(y[:400], season=None)
    assert model.summary().split("weight")[1].splitlines()[1].startswith("echo")
    assert_allclose(model.forecast(20), truth[400:], atol=3.5)
    assert_allclose(model.forecast_variance(20), 2, rtol=0.35)
    assert_allclose(model.predict(y[400:]), truth[400:], atol=3.5)
    assert_allclose(model.update(y[400:410]).forecast(10), truth[410:], atol=3.5)


@pytest.mark.parametrize("count", [100, 800])
def test_an_absurd_member_gets_no_weight(rng, monkeypatch, count):
    class Absurd(Echo):
        def forecast(self, past, origins, steps):
            return 1e12 * super().forecast(past, origins, steps)

    y = 50 + 10 * np.sin(np.arange(count + 30) * 2 * np.pi / 7) + rng.normal(size=count + 30)
    members = [*MEMBERS[:1], lambda training: Absurd(Past()).fitted(training), *MEMBERS[1:]]
    monkeypatch.setattr("skts._forecasting.averaging.MEMBERS", members)
    model = fit(y[:count], season=7)
    assert_allclose(model.forecast(30), y[count:], atol=4)
    assert np.diff(model.forecast_interval(30)).mean() == pytest.approx(4.2, rel=0.35)


def test_the_plain_member_is_the_mean_of_the_latest_in_phase(rng):
    y = rng.normal(size=50)
    found = Plain(Past(), 7, 3).forecast(Past(y), np.array([40, 8, 2]), np.array([9, 7, 1]))
    assert_allclose(found, [y[[35, 28, 21]].mean(), y[[8, 1]].mean(), np.nan])


@pytest.fixture
def training_of(monkeypatch):
    seen = []
    monkeypatch.setattr("skts._forecasting.averaging.MEMBERS", [*MEMBERS, seen.append])

    def training_of(y, season):
        fit(y, season=season, power=None)
        return seen[-1]

    return training_of


def test_carried_errors_are_those_of_forecasts_from_past_origins(rng, training_of):
    """Each filter is run up to an origin, and then ahead."""
    y = rng.normal(size=300).cumsum()
    fitted = fit_filters(training_of(y, None))
    found = fitted.errors(np.array([1, 5]), np.array([250]))[:, 1, 0]
    expected = y[250] - fitted.member.errors_of(y[:246])[1].ahead(5)[:, -1]
    is_level = np.array(fitted.member.names) == "linear autoregression"
    assert_allclose(found[~is_level], expected[~is_level], rtol=0.03, atol=0.05)


def test_a_past_origin_knows_only_the_mean_up_to_then(rng, training_of):
    y = rng.normal(size=400) + (np.arange(400) < 200)
    constant = (y - y.mean())[None], lambda count: np.eye(1, count), np.array([True])
    found = training_of(y, None).carried(*constant, np.array([1, 5]), np.array([200]))
    assert found[0, 1, 0] == pytest.approx(y[200] - y[:196].mean(), abs=0.02)


def test_members_are_fitted_to_seasons_that_did_not_see_the_value(rng, training_of):
    """Noise about a mean of c cycles shrinks by (c - 1) / c, and about the others' it does not."""
    training = training_of(np.resize(20 * rng.normal(size=40), 160) + rng.normal(size=160), 40)
    assert training.span.values.std() / training.adjusted.values.std() == pytest.approx(4 / 3, 0.1)


def test_a_past_origin_does_not_know_where_a_season_will_drift(rng, training_of):
    """The pattern doubles at step 240. A forecast from before then misses by all of that."""
    pattern = np.resize([3.0, -3.0, 1.0, -1.0], 400)
    y = pattern * (1 + (np.arange(400) >= 240)) + 0.1 * rng.normal(size=400)
    training = training_of(y, 4)
    constant = training.span.values[None], lambda count: np.eye(1, count), np.array([False])
    times = np.arange(280, 284)
    found = training.carried(*constant, np.array([1, 47]), times)
    assert_allclose(found[0, 1], pattern[times], atol=0.3)


def test_a_block_of_the_direct_regression_is_forecast_from_earlier_ones(rng):
    X = rng.normal(size=(1600, 2))
    y = X[:, 0] + X[:, 1] * (np.arange(1600) >= 800) + 0.1 * rng.normal(size=1600)
    assert_allclose(_least_deviations(X, y)[1][1:3, 1], 0, atol=0.1)


def test_a_drift_that_may_be_chance_is_shrunk(rng):
    y = rng.normal(size=30) + 0.04 * np.arange(30)
    line = stats.linregress(np.arange(30), y)
    t_squared = (line.slope / line.stderr) ** 2 * 30 / 28
    expected = (line.slope + np.diff(y).mean()) / 2 * t_squared / (t_squared + 4)
    assert _smoothers(y, np.ones(30, bool))[8].constant == pytest.approx(expected)


def test_flat_origins_do_not_shape_the_spread(rng):
    values = np.append(np.zeros(800), np.arange(800) / 7)  # then every change over a cycle is one
    times = np.append(np.arange(20, 800), np.arange(1100, 1600))
    errors = rng.normal(size=len(times))
    spread = Spread.fit(Sizes(7, 7, 0.0, values), [(1, times, errors)])
    assert spread.after(Span(values, None, None, None)).at(0 * times[:1], times[:1])[1] == (
        pytest.approx(1, rel=0.2)
    )


def test_the_share_beside_the_others_is_the_best_mixture(rng):
    errors = rng.normal(size=(2, 1, 5000)) * [[[1]], [[2]]]
    assert share_beside(*errors, np.ones((1, 5000)), np.array([200])) == pytest.approx(
        0.8, abs=0.03
    )


def test_weighted_means_pass_over_gaps(rng):
    y = np.where(rng.random(60) < 0.3, np.nan, rng.normal(size=60))
    by_phase = pd.Series(y).groupby(np.arange(60) % 4)
    expected = by_phase.transform(lambda part: part.ewm(alpha=0.2, ignore_na=True).mean())
    assert_allclose(phase_means(y, 0.2, 4), expected.fillna(0))


def test_a_spread_allows_for_how_few_stretches_it_has_seen(rng):
    errors = rng.normal(size=1600)
    times = np.arange(1600) // 16 + 300  # every change over a cycle is one
    spread = Spread.fit(Sizes(7, 7, 0.0, np.arange(400) / 7), [(k, times, errors) for k in (1, 95)])
    assert_allclose(spread.moments[[0, -1], 1], np.sqrt([1 + 3 / 400, 1 + 3 * 95 / 400]), rtol=0.03)


@pytest.mark.parametrize("flat", [slice(0, 60), slice(100, 400)])
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_no_size_vanishes_in_a_flat_or_missing_stretch(rng, flat, value):
    truth = 100 + 10 * np.sin(np.arange(814) * 2 * np.pi / 7)
    y = truth[:800] + 3 * rng.normal(size=800)
    y[flat] = value
    model = fit(y, season=7, screen=False)
    assert np.abs(model.forecast(14) - truth[800:]).mean() < 3
    assert np.diff(model.forecast_interval(14, 0.8)).mean() == pytest.approx(7.7, rel=0.5)


def test_no_size_is_taken_from_changes_that_were_never_seen(rng):
    """Every other value is missing, so none has a partner seven steps before."""
    y = 100 + 10 * np.sin(np.arange(1600) * 2 * np.pi / 7) + rng.normal(size=1600)
    y[1::2] = np.nan
    assert np.diff(fit(y, season=7).forecast_interval(14)).mean() == pytest.approx(3.9, rel=0.3)


def test_a_size_returns_to_its_lasting_mean_further_ahead(rng):
    volatility = np.exp(lfilter([0.15], [1, -0.97], rng.normal(size=6000)))
    y = 5 * np.sin(np.arange(6000) * np.pi / 2) + volatility * rng.normal(size=6000)
    shares = fit(y, season=4)._model.average.spread.lasting_shares
    assert shares[0] <= 0.2 and shares[-1] == 0.7


def test_a_heavy_tail_in_logarithms_leaves_the_mean_in_range(rng):
    """Like a pollutant: at the floor of its sensor for months, and then in morning episodes."""
    hours = np.arange(24 * 150)
    episodes = np.repeat(rng.random(150) < np.where(np.arange(150) < 100, 0.03, 0.5), 24)
    logs = episodes * (hours % 24 // 3 == 2) * rng.uniform(2, 5, len(hours))
    y = np.ceil(np.exp(logs) + (rng.random(len(hours)) < 0.05))
    forecast = fit(y, season=24, power=0).forecast(48)
    assert forecast.max() < y.max()
    assert forecast.mean() < 3 * y[-480:].mean()


def test_weights_differ_by_step(rng):
    """A level wanders slowly under a lasting autoregression, so no one member suits every step."""
    y = lfilter([1], [1, -0.9], rng.normal(size=4000))
    weights = fit(y, season=None)._model.average.weights.fitted
    assert_allclose(weights.sum(axis=1), 1)
    assert np.abs(weights[0] - weights[-1]).sum() > 0.2


def test_several_wild_values_do_not_pass_for_a_tail(rng):
    y = 100 + rng.normal(size=100)
    y[[10, 27, 50, 81]] *= 100
    assert Breaks.fit(y).limit < 20


def test_skewed_demand_with_no_trend_is_not_forecast_far_above_its_mean(rng):
    panel = rng.lognormal(4, 1.2, (40, 24))
    found = [fit(series, n_paths=400).forecast(24)[12:].mean() for series in panel]
    assert np.mean(found) / panel.mean() < 1.5


def test_too_many_quantiles_are_refused(rng):
    with pytest.raises(ValueError, match="Ask for fewer"):
        fit(rng.normal(size=50)).forecast_quantiles(1000, np.linspace(0.1, 0.9, 10**6))
