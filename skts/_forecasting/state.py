"""What a fitted forecaster holds, and how it passes through its own values and later ones."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._series.calendar import Steps
from .._typing import Data, Floats, Indices
from .arguments import Arguments
from .fitting import fit_model
from .future import warn_if_far
from .model import Model
from .one_step import Laws, OneStep
from .past import Past
from .reader import Observed
from .screening.following import Basis, Follower


class State(NamedTuple):
    past: Past
    start: Model | None  # before the first value that the fit kept ...
    first: int  # ... which is this step
    model: Model  # after the last value
    basis: Basis
    arguments: Arguments
    seed: int

    def after(self, new: Data) -> tuple[Past, Model | None]:
        """There is no model if most of the values that it was fitted to are now set aside."""
        reader = self.past.reader
        observed = self._read(new)
        past = self.past._replace(reader=reader.after(observed)).judged()
        if past.screen is None and self.model.n_leading and self.start:
            return past, self.start.follow(past.whole)[1]
        if past.screen is None:
            return past, self.model.follow(reader.span(observed))[1]
        if self.basis.is_void(past.screened):
            return past, None
        return past, self._follower().through(past.whole, past.verdict).model

    def laws(self, new: Data) -> tuple[Observed, Laws]:
        """Of each later step, given the values before it."""
        reader = self.past.reader
        observed = self._read(new)
        if self.past.screen is None:
            laws = [self.model.follow(reader.span(observed))[0]]
        else:
            laws = self._follower().laws(reader.span(reader.after(observed).history()))
        return observed, Laws([law._replace(n_nodes=self.arguments.n_paths) for law in laws])

    def log_likelihoods(self, observed: Observed, mean: Floats, variance: Floats) -> Floats:
        """Of each later value that is neither missing nor set aside."""
        errors = observed.grid[:, 0] - mean
        logs = -0.5 * (np.log(2 * np.pi * variance) + errors**2 / variance)
        is_scored = ~np.isnan(errors)
        if screen := self.past.screen:
            reader = self.past.reader
            reasons = screen.judge(reader.span(reader.after(observed).history())).reasons
            # Nor is the first value after them scored: one reopening would outweigh all the rest.
            is_kept = reasons[-len(logs) - 1 :] == 0
            is_scored &= is_kept[1:] & is_kept[:-1]
        return logs[is_scored]

    def past_law(self) -> tuple[Floats, OneStep, Indices]:
        """The values so far, with NaN where set aside; a law; and each value's step in it."""
        if self.start is None:
            raise AttributeError(
                "A model saved by skts 0.1 does not hold its series. Fit it again."
            )
        rows = self.past.reader.history().rows
        span = self.past.screened
        law = self.start.follow(span.take(slice(self.first, None)))[0]
        law = law._replace(n_nodes=self.arguments.n_paths)
        return span.values[rows], law, np.maximum(rows - self.first, 0)

    def standardised_errors(self) -> tuple[Steps, Floats]:
        """The steps of the past values, and their one-step errors on the model's scale."""
        values, law, steps = self.past_law()
        if law.change:
            values = law.change.undone(values, steps)
        errors = law.scale.forward(values) - law.mean[steps]
        return self.past.reader.past_steps, errors / np.sqrt(law.variance[steps] + 1e-300)

    def _read(self, new: Data) -> Observed:
        reader = self.past.reader
        observed = reader.read(new)
        if (ranges := self.past.verdict.ranges) is not None:
            warn_if_far(ranges, observed.grid[:, 1:], reader, "new")
        return observed

    def _follower(self) -> Follower:
        past = self.past
        assert past.screen is not None and self.start is not None
        refit = partial(fit_model, settings=self.arguments.settings(past.reader, self.seed))
        return Follower(
            past.screen, self.start, self.first, past.verdict, self.model, self.basis, refit
        )


def mean_score(logs: Floats) -> float:
    if not len(logs):
        raise ValueError(
            "new has only missing values, or values that are set aside, so there is nothing to "
            "score. Score a longer stretch."
        )
    return float(logs.mean())
