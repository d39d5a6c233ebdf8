"""The descriptions of arguments that several docstrings share.

`sharing` adds each to the docstrings whose signature has that argument, unless they describe it
themselves. So `help` and the site show every argument.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented")

_HEADING = "Parameters\n----------\n"

DATASET = """
as_frame : bool, default=False
    Return pandas objects, with their names and dates, and not arrays.
random_state : int, RandomState, Generator or None, default=None
    Seeds the simulation.
"""

DISPLAY = """
ax : Axes or sequence of Axes, default=None
    Where to draw, with one Axes for each panel. By default a new figure is made.
exog : "hold" or array-like of shape (horizon - 1, n_exog), default=None
    The future of any exogenous columns; see `GIREstimator.impulse_response`.
feature : int or str, default=None
    The column on the horizontal axis; by default the first numeric one.
level : float, default=0.95
    Level of the bands.
"""

FORECASTER = """
cumulative : bool, default=False
    If true, describe the sum of the values up to each step, such as a ten-day
    return.
exog : array-like of shape (n_rows, n_exog), default=None
    The future values of the exogenous columns, as in `forecast`.
level : float, default=0.95
    The probability that an interval holds its value.
new : array-like of shape (n_values,) or (n_values, n_columns)
    Values that follow the fitted series, in the form that ``fit`` was given.
quantile : float
    A probability between 0 and 1. The mean is taken below that quantile, or above
    it if the probability is over 0.5.
steps : int, default=1
    How many steps ahead to forecast.
"""

PANEL = """
exog : table, default=None
    Future values of the exogenous columns, as in `forecast`.
new : table or array-like of shape (n_times, n_series)
    Rows that follow the fitted ones, in the form that ``fit`` was given.
steps : int, default=1
    How far ahead of each series' own end.
"""

REGRESSOR = """
bandwidth_scale : float, default=1.0
    Multiplies the bandwidth that was given or chosen. Above 1 the fit is smoother.
categorical_features : "from_dtype", list or None, default="from_dtype"
    Which columns are categories, by name, position or mask. "from_dtype" takes a
    table's category and text columns. It also takes its boolean columns, unless
    ``bandwidth`` is given.
feature : int or str, default=None
    A column's position or name, to get that component alone.
kernel : str, default="gaussian"
    The shape of the weights; `LocalLinearRegressor` lists the choices.
X : array-like of shape (n_queries, n_features)
    The rows to predict, with the columns seen in ``fit``.
"""

RESPONSE = """
cumulative : bool, default=False
    Sum over the steps, to turn a growth rate's response into a level's.
exog : "hold" or array-like of shape (horizon - 1, n_exog), default=None
    The future of any exogenous columns; see `impulse_response`.
impulse : label or position, default=0
    The series that is shocked; or the name of an exogenous column.
level : float, default=0.95
    The probability that the band holds the true value, at each step.
shock : float or array-like of shape (n_shocks,), default=1.0
    The size of the shock, in ``shock_units``.
X : array-like of shape (n_queries, n_features)
    Histories: rows like those seen in ``fit``.
"""


def sharing(shared: str) -> Callable[[Documented], Documented]:
    """A decorator for a function; or for a class, and its public methods."""

    def decorate(public: Documented) -> Documented:
        members = [member for name, member in vars(public).items() if not name.startswith("_")]
        for member in public, *members:
            member = getattr(member, "__func__", member)  # of a class method
            if callable(member) and member.__doc__:
                member.__doc__ = _completed(member, _entries(shared))
        return public

    return decorate


def _entries(section: str) -> dict[str, str]:
    """By the first name in each."""
    found = re.finditer(r"^\**(\w+).*(\n +.*)*", section, re.MULTILINE)
    return {entry[1]: entry[0] for entry in found}


def _completed(function: Any, shared: dict[str, str]) -> str:
    paragraphs = inspect.cleandoc(function.__doc__).split("\n\n")
    # The arguments come first among the sections.
    starts = (k for k, text in enumerate(paragraphs) if re.match(r"[\w ]+\n-+\n", text))
    place = next(starts, len(paragraphs))
    has_section = place < len(paragraphs) and paragraphs[place].startswith(_HEADING)
    own = paragraphs.pop(place).removeprefix(_HEADING) if has_section else ""
    if inspect.isclass(function) and not has_section:  # a Display is made by its class methods
        return "\n\n".join(paragraphs)
    others = "\n".join(paragraphs)  # such as the section "Other Parameters"
    entries = {k: text for k, text in shared.items() if f"\n{k} : " not in others} | _entries(own)
    if found := [entries[k] for k in inspect.signature(function).parameters if k in entries]:
        paragraphs.insert(place, _HEADING + "\n".join(found))
    return "\n\n".join(paragraphs)
