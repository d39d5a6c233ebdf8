"""Real tables shipped with the package.

A series comes as a Bunch with ``data``, ``dates``, ``feature_names`` and ``DESCR``.
With ``as_frame=True``, ``data`` is a pandas object indexed by date.
"""

from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._docstrings import DATASET, sharing


@sharing(DATASET)
def load_lynx(*, as_frame: bool = False) -> Bunch:
    """Yearly lynx trappings in Canada, 1821-1934: 114 values."""
    return _series(
        "lynx",
        as_frame,
        "Yearly lynx trappings in Canada, 1821-1934. Source: Brockwell and Davis (1991), "
        "second edition, series G; from R's datasets package (lynx).",
    )


@sharing(DATASET)
def load_passengers(*, as_frame: bool = False) -> Bunch:
    """Weekly air passengers between Melbourne and Sydney, 1987-1992: 283 values, one missing."""
    return _series(
        "passengers",
        as_frame,
        "Thousands of economy passengers a week between Melbourne and Sydney, June 1987 to "
        "November 1992; none flew for seven weeks of a pilots' dispute in 1989. A week is dated "
        "by its Monday. Source: Ansett Airlines; from the R package fpp2 (melsyd).",
    )


@sharing(DATASET)
def load_sunspots(*, as_frame: bool = False) -> Bunch:
    """Yearly sunspot numbers, 1700-1988: 289 values."""
    return _series(
        "sunspots",
        as_frame,
        "Yearly sunspot numbers, 1700-1988. Source: Tong (1996), Non-Linear Time Series, p. 471; "
        "the record is kept by WDC-SILSO, Royal Observatory of Belgium; from R's datasets "
        "package (sunspot.year).",
    )


@sharing(DATASET)
def load_interest_rate(*, as_frame: bool = False) -> Bunch:
    """Monthly US three-month interest rate in percent, 1946-1991: 531 values."""
    return _series(
        "interest_rate",
        as_frame,
        "Monthly US three-month interest rate, percent a year, December 1946 to February 1991. "
        "Source: McCulloch and Kwon (1993), U.S. term structure data, 1947-1991; from the R "
        "package Ecdat (Irates). It stands in for Fan and Yao's weekly Treasury bill yields.",
    )


@sharing(DATASET)
def load_exchange_rates(*, as_frame: bool = False) -> Bunch:
    """Daily dollar prices of five currencies, 1980-1987: 1867 rows."""
    return _series(
        "exchange_rates",
        as_frame,
        "US dollars per pound, mark, Canadian dollar, yen and Swiss franc on trading days from "
        "2 January 1980 to 21 May 1987. Source: Verbeek (2004), A Guide to Modern Econometrics, "
        "chapter 8; from the R package Ecdat (Garch). They stand in for the papers' pound and "
        "Australian dollar rates.",
    )


@sharing(DATASET)
def load_stock_returns(*, as_frame: bool = False) -> Bunch:
    """Monthly excess returns on US stocks in percent, 1931-2002: 864 values."""
    return _series(
        "stock_returns",
        as_frame,
        "Monthly excess returns, in percent, on the CRSP value-weighted index, 1931-2002. "
        "Source: online complements to Stock and Watson (2007); from the R package AER "
        "(USStocksSW). They stand in for Kim and Linton's S&P 500 returns.",
    )


@sharing(DATASET)
def load_unemployment(*, as_frame: bool = False) -> Bunch:
    """Quarterly German unemployment rate, not seasonally adjusted, 1962-1991: 120 values."""
    return _series(
        "unemployment",
        as_frame,
        "Quarterly unemployment rate in Germany, in percent and not seasonally adjusted, "
        "1962-1991. Source: online complements to Franses (1998), Time Series Models for "
        "Business and Economic Forecasting; from the R package AER (GermanUnemployment). It "
        "stands in for Tschernig and Yang's West German GNP.",
    )


@sharing(DATASET)
def load_house_sales(*, as_frame: bool = False) -> Bunch:
    """Monthly house sales in eight areas of Texas, 2000-2015: 187 rows."""
    return _series(
        "house_sales",
        as_frame,
        "Houses sold each month in the eight largest markets of Texas with a full record, January "
        "2000 to July 2015. Source: the Real Estate Center at Texas A&M University; from the R "
        "package ggplot2 (txhousing).",
    )


@sharing(DATASET)
def load_electricity(*, as_frame: bool = False) -> Bunch:
    """Twelve weeks of hourly electricity demand, temperature and working days: 2016 rows."""
    return _series(
        "electricity",
        as_frame,
        "Electricity demand in Victoria, Australia, in gigawatts; the temperature in Melbourne; "
        "and whether it is a working day. Hourly means of half-hourly values, 6 January to "
        "30 March 2014. Source: the Australian Energy Market Operator and the Bureau of "
        "Meteorology; from the R package fpp2 (elecdemand).",
    )


@sharing(DATASET)
def load_bikes(*, as_frame: bool = False) -> Bunch:
    """Hourly bike rentals in Washington in 2011, with the weather: 8645 rows."""
    return _series(
        "bikes",
        as_frame,
        "Rentals from Capital Bikeshare, Washington; hours with none have no row. Also whether it "
        "is a working day; the temperature, humidity and wind, each scaled to lie between 0 and 1; "
        "and the weather, from 1 (clear) to 4 (heavy rain or snow). Source: Fanaee-T and Gama "
        "(2013), CC BY 4.0; from the Python package ISLP (Bikeshare), with fewer columns, renamed, "
        "and the wind rounded.",
    )


@sharing(DATASET)
def load_macro(*, as_frame: bool = False) -> Bunch:
    """Quarterly US real output, unemployment and Treasury bill rate, 1950-2000: 204 rows."""
    return _series(
        "macro",
        as_frame,
        "US real gross domestic product, the unemployment rate and the 90-day Treasury bill rate, "
        "quarterly, 1950-2000. Source: online complements to Greene (2003), Econometric Analysis; "
        "from the R package AER (USMacroG).",
    )


@sharing(DATASET)
def load_motorcycle(*, as_frame: bool = False) -> Bunch:
    """Head acceleration (``target``, in g) against time (``data``, in ms): 133 rows."""
    names, cells = _read("motorcycle")
    data = cells[:, :1].astype(float)
    target = cells[:, 1].astype(float)
    if as_frame:
        pd = _pandas()
        data = pd.DataFrame(data, columns=names[:1])
        target = pd.Series(target, name=names[1])
    description = (
        "Head acceleration, in g, against milliseconds after a simulated motorcycle crash. "
        "Source: Schmidt, Mattern and Schüler (1981), via Silverman (1985), JRSS B 47, 1-52; "
        "from the R package MASS (mcycle)."
    )
    return Bunch(data=data, target=target, feature_names=names[:1], DESCR=description)


def _read(name: str) -> tuple[list[str], Any]:
    text = (resources.files("skts.datasets") / "data" / f"{name}.csv").read_text("utf-8")
    header, *rows = (line.split(",") for line in text.splitlines())
    return header, np.array(rows)


def _series(name: str, as_frame: bool, description: str) -> Bunch:
    (_, *names), cells = _read(name)
    dates = cells[:, 0].astype("datetime64")
    data = cells[:, 1:].astype(float)
    if as_frame:
        pd = _pandas()
        index = pd.DatetimeIndex(dates.astype("datetime64[ns]"), freq="infer", name="date")
        data = pd.DataFrame(data, index=index, columns=names)
    return Bunch(data=data.squeeze(), dates=dates, feature_names=names, DESCR=description)


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("as_frame=True needs pandas: pip install pandas.") from error
    return pandas
