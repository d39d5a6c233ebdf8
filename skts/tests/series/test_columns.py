"""Columns as people keep them, and later columns matched to them by label."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skts import Forecaster, PanelForecaster, make_lagged
from skts.metrics import interval_score, make_interval_scorer, make_pinball_scorer, pinball_loss

EFFECTS = np.array([10.0, 30.0, -5.0])
CODES = np.random.default_rng(0).integers(3, size=90)
DAYS = pd.date_range("2024-01-01", periods=93)


def with_events(labels, dtype=object, name="event"):
    noise = 0.1 * np.random.default_rng(1).normal(size=90)
    events = pd.Series([labels[k] for k in CODES], dtype=dtype)
    return pd.DataFrame({"day": DAYS[:90], "y": EFFECTS[CODES] + noise, name: events})


def model(**options):
    return Forecaster(
        target="y", exog_lags=0, lags=0, volatility="constant", random_state=0, **options
    )


FUTURES = {
    "list": list,
    "array": np.array,
    "floats": lambda labels: pd.DataFrame({"event": np.array(labels, float)}),
    "text": lambda labels: pd.DataFrame({"event": list(map(str, labels))}),
    "category": lambda labels: pd.DataFrame({"event": pd.Categorical(labels, [2, 9, 1, 3])}),
    "polars": lambda labels: pl.DataFrame({"event": labels}),
}


@pytest.mark.parametrize("form", FUTURES)
def test_labels_are_never_taken_for_codes(form):
    fitted = model().fit(with_events([3, 1, 2], "category"))
    assert_allclose(fitted.forecast(3, exog=FUTURES[form]([1, 2, 3])), EFFECTS[[1, 2, 0]], atol=0.2)


@settings(max_examples=10)
@given(
    st.lists(st.text("abc", min_size=1, max_size=3), min_size=3, max_size=3, unique=True),
    st.sampled_from([object, "string", "category"]),
    st.sampled_from(["event", "record", "a b", 7]),
)
def test_names_and_dtypes_change_nothing(labels, dtype, name):
    expected = model().fit(with_events("xyz")).forecast(3, exog=list("xyz"))
    fitted = pickle.loads(pickle.dumps(model().fit(with_events(labels, dtype, name))))
    assert_array_equal(fitted.forecast(3, exog=pd.DataFrame({name: labels})), expected)


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_blank_is_one_more_level(read):
    def through_a_file(table):
        return read(io.StringIO(table.to_csv(index=False)))

    fitted = model().fit(through_a_file(with_events([None, "fair", "strike"]).assign(shop="north")))
    for events, effects in (["fair", None, None], [30, 10, 10]), ([None] * 3, [10] * 3):
        found = fitted.forecast(
            3, exog=through_a_file(pd.DataFrame({"day": DAYS[90:], "event": events}))
        )
        assert_allclose(found if read is pd.read_csv else found["y"], effects, atol=0.2)


def test_a_blank_that_the_fit_never_saw_is_named():
    future = pd.DataFrame({"day": DAYS[90:], "event": ["x", None, "y"]})
    with pytest.raises(ValueError, match=r"a blank for 2024-04-01\. Fill in its 'event'"):
        model().fit(with_events("xyz")).forecast(3, exog=future)


def test_only_a_column_of_numbers_has_bad_numbers():
    table = with_events("xyz")
    with pytest.raises(ValueError, match="text that hardly repeats"):
        model().fit(table.assign(event=[f"note {k}" for k in range(90)]))
    with pytest.raises(ValueError, match="'n/a' at position 0, not a number"):
        model().fit(table.assign(event=["n/a", *map(str, range(89))]))
    with pytest.raises(ValueError, match="text where numbers are needed"):
        make_lagged(table)
    assert list(make_lagged(table.assign(event="north"))[0]) == ["y_lag1"]


def test_a_position_counts_the_tables_own_columns():
    table = with_events("xyz").drop(columns="event").assign(x=np.arange(90.0))
    names = [Forecaster(target=k, lags=1).fit(table).forecast().name for k in range(3)]
    assert names == ["y", "y", "x"]
    with pytest.raises(ValueError, match="'day', which holds no values"):
        Forecaster(target=1).fit(table[["y", "day", "x"]])
    long = pd.concat([table.assign(shop=shop) for shop in "ab"])[["shop", "day", "x", "y"]]
    assert list(PanelForecaster(Forecaster(lags=1), target=3).fit(long).forecast()) == [
        "shop",
        "day",
        "y",
    ]


def test_scorers_find_the_target_in_a_table():
    table = with_events("xyz")
    fitted, later = model().fit(table[:70]), table[70:][::-1]
    assert make_interval_scorer()(fitted, later) == -interval_score(
        later.y, fitted.predict_interval(later)
    )
    assert make_pinball_scorer(0.9)(fitted, later) == -pinball_loss(
        later.y, fitted.predict_quantiles(later, 0.9), 0.9
    )


def test_a_named_column_from_zero_is_no_fresh_index():
    table = pd.DataFrame({"t": range(30), "y": np.sin(np.arange(30))})
    with pytest.raises(ValueError, match="must follow"):
        Forecaster(time="t", lags=1).fit(table).update(table[:5])


WEEKS = pd.date_range("2019-01-07", "2021-01-25", freq="W-MON")
QUARTERS = pd.date_range("2015", periods=22, freq="QS")
ISO = WEEKS.isocalendar()


@pytest.mark.parametrize(
    ("dates", "labels"),
    [
        (WEEKS, [100 * int(y) + int(w) for y, w in zip(ISO.year, ISO.week, strict=True)]),
        (WEEKS, [f"{y}-{w:02}" for y, w in zip(ISO.year, ISO.week, strict=True)]),
        (QUARTERS, [f"{d.quarter}-{d.year}" for d in QUARTERS]),
        (QUARTERS, [f"{d.year}/{d.quarter}" for d in QUARTERS]),
        (QUARTERS, [10 * d.year + d.quarter for d in QUARTERS]),
    ],
)
def test_weeks_and_quarters_roll_over(dates, labels):
    table = pd.DataFrame({"when": labels, "y": np.sin(np.arange(len(dates)))})
    fitted = Forecaster(time="when", lags=1).fit(table[:-7])
    assert list(fitted.forecast(7).index) == list(dates[-7:])
    # Alone, these two labels could be months.
    assert fitted.update(table[-7:-3]).update(table[-3:-1]).forecast().index[0] == dates[-1]


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ([100 * y + q for y in range(2015, 2020) for q in (1, 2, 3, 4)], "read as quarters"),
        (["1-2015", "2-2015", "3-2015", "4-2015"], "read as months"),
        ([100 * y + w for y in (2018, 2019) for w in range(53)], "will not roll over"),
    ],
)
def test_labels_that_could_mean_two_things_say_so(labels, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_lagged(pd.DataFrame({"when": labels, "y": np.arange(len(labels))}), time="when")
    assert words in str(caught[0].message)
    assert caught[0].filename == __file__


def test_a_thirteenth_month_is_no_week():
    labels = [f"{y}-{m:02}" for y in (2020, 2021) for m in range(1, 13)]
    with pytest.raises(ValueError, match="'2021-13' in row 24"):
        make_lagged(pd.Series(np.arange(25.0), [*labels, "2021-13"]))


def test_labels_that_differ_by_spaces_alone_are_pointed_out():
    table = pd.DataFrame({"y": np.sin(np.arange(40)), "kind": ["a", "b"] * 19 + ["a", " b "]})
    with pytest.warns(UserWarning, match="strip the spaces"):
        Forecaster(target="y").fit(table)
