"""Everything that a campaign found about one burst."""

from dataclasses import dataclass

from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.screen.result import ScreenResult
from grbsearch.search.decision import Decision


@dataclass(frozen=True)
class SavedFit:
    request: FitRequest
    summary: FitSummary
    file: str
    """The whole `FitResult`, samples included, relative to the results folder."""


@dataclass(frozen=True)
class Findings:
    trigger: int
    name: str
    decision: Decision
    screen: ScreenResult | None = None
    fits: tuple[SavedFit, ...] = ()
    hand_set: bool = False
    note: str = ""
    """What a reader should know about its data."""
    featured: bool = False
    """Whether it ranks high enough for pulse fits and figures."""
    fit_failure: str = ""
    """Why a blind burst's pulse fits could not be finished."""

    @property
    def searched(self) -> bool:
        """Whether the burst counts as a trial."""
        return self.decision.verdict not in ("no_data", "failed")

    @property
    def has_details(self) -> bool:
        """Whether there is more to keep than a row of `bursts.ecsv`."""
        return bool(self.fits) or self.featured
