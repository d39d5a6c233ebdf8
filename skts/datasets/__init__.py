"""Small real tables, and simulated processes whose true functions are known."""

from ._charn import make_charn
from ._real import (
    load_bikes,
    load_electricity,
    load_exchange_rates,
    load_house_sales,
    load_interest_rate,
    load_lynx,
    load_macro,
    load_motorcycle,
    load_passengers,
    load_stock_returns,
    load_sunspots,
    load_unemployment,
)
from ._simulated import (
    make_additive_arch,
    make_arch,
    make_bump,
    make_logistic_map,
    make_poisson_state,
    make_sine,
)

__all__ = [
    "load_bikes",
    "load_electricity",
    "load_exchange_rates",
    "load_house_sales",
    "load_interest_rate",
    "load_lynx",
    "load_macro",
    "load_motorcycle",
    "load_passengers",
    "load_stock_returns",
    "load_sunspots",
    "load_unemployment",
    "make_additive_arch",
    "make_arch",
    "make_bump",
    "make_charn",
    "make_logistic_map",
    "make_poisson_state",
    "make_sine",
]
