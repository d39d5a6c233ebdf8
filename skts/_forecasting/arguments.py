"""A forecaster's arguments: their checks, and what each "auto" stands for."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _validation as check
from .._composition import check_mean
from .._series.holidays import Holidays
from .._series.reading import Series
from .._variance import ResidualVarianceEstimator
from .adjustments.effects import exog_lags_of
from .adjustments.season_search import given_lengths
from .chain import Settings
from .members.mean import is_default
from .origin import MOST_STEPS, STAGED
from .past import Past
from .reader import PanelColumns, Reader
from .screening.screen import Screen

_STRATEGIES = ("simulation", "recursive", *STAGED)
_VOLATILITIES = ("auto", "constant", "lags", "memory")


class Arguments(NamedTuple):
    estimator: Any
    lags: Any
    strategy: str
    volatility: Any
    season: Any
    power: Any
    trend: Any
    bounds: Any
    screen: Any
    holidays: Any
    target: Any
    exog_lags: Any
    n_paths: int

    @classmethod
    def unchecked(cls, forecaster: Any) -> "Arguments":
        return cls(*(getattr(forecaster, name) for name in cls._fields))

    @classmethod
    def of(cls, forecaster: Any) -> "Arguments":
        given = cls.unchecked(forecaster)
        check.check_choice("strategy", given.strategy, _STRATEGIES)
        if not isinstance(given.volatility, ResidualVarianceEstimator):
            check.check_choice("volatility", given.volatility, _VOLATILITIES)
        if not (check.is_auto(given.trend) or isinstance(given.trend, bool | np.bool_)):
            raise ValueError(f"trend must be 'auto', True or False; got {given.trend!r}.")
        if not (given.screen is False or check.is_auto(given.screen)):
            raise ValueError(f"screen must be 'auto' or False; got {given.screen!r}.")
        check_mean("estimator", given.estimator)
        check.check_integer("n_paths", given.n_paths, 2)
        return given

    @property
    def is_open(self) -> bool:
        """Whether the user has left the model to be chosen."""
        is_plain = is_default(self.estimator) and self.strategy == "simulation"
        return is_plain and check.is_auto(self.lags)

    @property
    def can_borrow(self) -> bool:
        """Whether a season and a local level from other series would overrule none of them."""
        return self.is_open and bool(self.trend) and self.volatility in ("auto", "constant")

    def read(self, data: Series, panel: PanelColumns | None = None) -> Past:
        drops_constants = self.is_open and not isinstance(self.exog_lags, dict)
        reader = Reader.fit(data, self.target, drops_constants, self.is_open, panel)[0]
        if len(data.given.header) - data.given.is_time_a_column == 1:
            check.check_unused(self, "the series has no exogenous column", exog_lags=1)
        if not self.is_open and self.trend is not True:
            reason = "estimator, lags or strategy is given without trend=True"
            check.check_unused(self, reason, holidays=None)
        if self.screen is False or not self.is_open:
            return Past(reader, None)
        return Past(reader, Screen(given_lengths(self.season), self._holidays(reader))).judged()

    def settings(
        self, reader: Reader, seed: int, library: str | None = None, longest_lag: int = MOST_STEPS
    ) -> Settings:
        """``library`` is that of the tables for the user's estimator; by default the results'."""
        is_open = self.is_open
        season, power, trend, bounds = (
            None if check.is_auto(value) and not is_open else value
            for value in (self.season, self.power, self.trend, self.bounds)
        )
        return Settings(
            estimator=self.estimator,
            lags=self.lags,
            volatility=self.volatility,
            season=season,
            power=power,
            trend=bool(trend) if is_open or trend else None,
            bounds=bounds,
            holidays=self._holidays(reader),
            exog=exog_lags_of(self.exog_lags, reader.exog_sources, longest_lag),
            labels=reader.exog_levels if is_open else [],
            is_open=is_open,
            schema_of=partial(reader.schema, library or reader.library),
            seed=seed,
        )

    def _holidays(self, reader: Reader) -> Holidays | None:
        given = self.holidays
        return None if given is None else Holidays.read(given, reader.past_steps.times)
