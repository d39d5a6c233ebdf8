"""A series that has been read and screened."""

from typing import NamedTuple

from .._typing import Data
from .chain import Span
from .reader import Reader
from .screening.screen import Screen, Verdict


class Past(NamedTuple):
    reader: Reader
    screen: Screen | None
    verdict: Verdict = Verdict()

    @property
    def whole(self) -> Span:
        return self.reader.span(self.reader.history())

    @property
    def screened(self) -> Span:
        """Every step, with NaN where a value is set aside."""
        return self.verdict.hide(self.whole)

    def judged(self) -> "Past":
        """With the verdict on all its values, and a warning of any new code."""
        if self.screen is None:
            return self
        verdict = self.screen.judge(self.whole)
        verdict.warn_since(self.verdict, self.reader.exog_sources)
        return self._replace(verdict=verdict)

    def after(self, new: Data) -> "Past":
        return self._replace(reader=self.reader.after(self.reader.read(new))).judged()
