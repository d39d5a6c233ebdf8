import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skts import make_lagged


def dated(n=12, freq="MS"):
    return pd.Series(
        np.arange(n, dtype=float), pd.date_range("2020-01-06", periods=n, freq=freq), name="rate"
    )


def test_no_first_row_is_invented():
    X, y = make_lagged([1, 1, 2, 3], 2)
    assert_array_equal(X, [[1, 1], [2, 1]])
    assert_array_equal(y, [2, 3])


@given(
    st.sets(st.integers(1, 6), min_size=1),
    st.integers(1, 4),
    st.sets(st.integers(0, 59), max_size=4),
)
def test_rows_hold_exactly_the_right_past_and_skip_gaps(lags, horizon, missing):
    series = np.array([np.nan if t in missing else t for t in range(60)])
    X, y = make_lagged(series, list(lags), horizon=horizon, exog=100 + np.arange(60))
    distances = np.array(sorted(lags)) + horizon - 1
    assert_array_equal(X, np.hstack([y[:, None] - distances, 100 + y[:, None] - distances]))
    assert list(y) == [t for t in range(distances[-1], 60) if not missing & {t, *(t - distances)}]


def test_pandas_keeps_index_and_names():
    X, y = make_lagged(dated(), [3, 1])
    assert list(X.columns) == ["rate_lag1", "rate_lag3"]
    pd.testing.assert_series_equal(y, dated()[3:])
    assert X.index.equals(y.index)


@pytest.mark.parametrize("library", [pd, pl])
def test_several_series_run_from_the_most_recent_lag(library):
    X, y = make_lagged(library.DataFrame({"a": [1, 2, 3, None, 5], "b": [6, 7, 8, 9, 10]}), 2)
    assert isinstance(X, library.DataFrame)
    assert list(X.columns) == ["a_lag1", "b_lag1", "a_lag2", "b_lag2"]
    assert_array_equal(X.to_numpy(), [[2, 7, 1, 6]])
    assert_array_equal(y.to_numpy(), [[3, 8]])


def test_polars_and_nullable_series():
    values = [1, 2, None, 4, 5]
    for series in (pl.Series("v", values), pd.Series(values, dtype="Int64"), values):
        assert_array_equal(np.asarray(make_lagged(series)[1]), [2, 5])


@pytest.mark.parametrize(
    "form", [lambda s: s, pd.Series.to_period, lambda s: s.rename(lambda d: str(d.date()))]
)
def test_newest_first_is_the_same_as_oldest_first(form):
    series = form(dated())
    exog = np.arange(12) ** 2
    expected = make_lagged(series, 2, exog=exog)[0]
    pd.testing.assert_frame_equal(
        make_lagged(series[::-1], 2, exog=exog[::-1])[0], expected, check_freq=False
    )


@pytest.mark.parametrize("freq", ["MS", "QE", "YS", "W", "D", "h"])
def test_a_missing_date_is_a_gap(freq):
    series = dated(freq=freq)
    X, y = make_lagged(series.drop(series.index[5]))
    assert_array_equal(y - X["rate_lag1"], np.ones(9))


def test_weekends_and_holidays_are_not_gaps():
    series = dated(20, "B")
    assert len(make_lagged(series.drop(series.index[7]))[1]) == 18


def test_exog_is_matched_by_date_and_may_be_known_in_advance():
    X, y = make_lagged(dated(), exog=(10 * dated(20)).rename("price")[::-1], exog_lags=[0, 1])
    assert list(X.columns) == ["rate_lag1", "price_lag0", "price_lag1"]
    assert_array_equal(X["price_lag0"], 10 * y)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (dated().iloc[[0, 1, 1, 2]], {}, "duplicate date, 2020-03-01"),
        (dated().to_frame().assign(note=["a", "b"] * 6), {}, "'note'"),
        (dated().reset_index(), {"time": "day"}, "time must be one of"),
        (pl.DataFrame({"v": [1, 2], "note": ["a", "b"]}), {}, "'note'"),
        ([1, "two", 3], {}, "'two' at position 1"),
        ([1, 2], {"lags": 2}, "length 2"),
        ([1, 2, 3], {"horizon": 10**9}, "length 3"),
        ([1, np.inf, 3], {}, "infinite"),
        ([], {}, "empty"),
        ([1, 2, 3], {"lags": 0}, "lags"),
        ([1, 2, 3], {"lags": [1, 1]}, "lags"),
        ([1, 2, 3], {"lags": 1.5}, "lags"),
        ([1, 2, 3], {"horizon": 0}, "horizon"),
        ([1, 2, 3], {"exog": [1, 2]}, "exog has length 2"),
        (dated(), {"exog": pd.Series(range(12))}, "index of exog"),
    ],
)
def test_bad_input_is_named(series, options, message):
    with pytest.raises(ValueError, match=message):
        make_lagged(series, **options)


@given(st.integers(1, 20), st.integers(1, 4), st.integers(0, 59))
def test_rolling_means_are_those_of_pandas(window, horizon, missing):
    series = pd.Series(np.random.default_rng(0).normal(size=60), pd.date_range("2020", periods=60))
    series = series.drop(series.index[missing]).rename("v")
    X, _ = make_lagged(series, horizon=horizon, windows=[window])
    days = series.asfreq("D")
    means = days.rolling(window, min_periods=-(-window // 2)).mean().where(days.notna())
    expected = means[window - 1 :].shift(horizon).reindex(series.index).dropna()
    assert X.index.equals(expected.index)
    np.testing.assert_allclose(X[f"v_mean{window}"], expected, atol=1e-12)


def test_a_huge_value_leaves_no_trace_in_later_means():
    X, _ = make_lagged([1e18, 1, 2, 3, 4], windows=2)
    assert X[1:, 1].tolist() == [1.5, 2.5]


def test_rolling_means_keep_to_their_own_series():
    index = pd.MultiIndex.from_product([["a", "b"], pd.date_range("2020", periods=4)])
    X, _ = make_lagged(pd.Series([1, 2, 3, 4, 10, 20, 30, 40], index), windows=[3], calendar=True)
    assert X.y_mean3.tolist() == [2, 20]
    assert X.day_of_month.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("freq", "names"),
    [
        ("h", ["hour", "weekday"]),
        ("B", ["weekday", "day_of_month", "day_of_year"]),
        ("W", ["day_of_year"]),
        ("ME", ["month"]),
        ("QS", ["quarter"]),
        ("YS", []),
    ],
)
def test_the_calendar_is_the_targets_on_the_local_clock(freq, names):
    index = pd.date_range(
        "2020-02-20", periods=1000 if freq == "h" else 60, freq=freq, tz="Europe/Paris"
    )
    X, _ = make_lagged(pd.Series(1.0, index), horizon=2, calendar=True)
    assert list(X.columns[1:]) == names
    for name in names:
        attribute = {"weekday": "day_of_week", "day_of_month": "day"}.get(name, name)
        assert X[name].tolist() == getattr(X.index, attribute).tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"calendar": True},
        {"calendar": "yes"},
        {"windows": [0]},
        {"windows": [2, 2]},
        {"windows": [9]},
    ],
)
def test_bad_windows_and_calendars(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_lagged(np.arange(9.0), **options)
