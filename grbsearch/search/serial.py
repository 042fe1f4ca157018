"""The whole blind search of one burst, in one process."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitError, FitResult
from grbsearch.fit.run import run_request
from grbsearch.fit.settings import FitSettings
from grbsearch.lightcurve import Burst
from grbsearch.reduce.decision import Decision
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.decide import decide
from grbsearch.search.examine import Examination, examine
from grbsearch.search.ladder import next_fits
from grbsearch.search.settings import SearchSettings
from grbsearch.seeds import derive_seed


@dataclass(frozen=True, eq=False)
class Outcome:
    """A verdict and every step behind it."""

    decision: Decision
    screen: ScreenResult
    examination: Examination | None = None
    fits: Mapping[FitRequest, FitResult] = field(default_factory=dict)


def search_burst(
    burst: Burst,
    screen_settings: ScreenSettings,
    search_settings: SearchSettings,
    fit_settings: FitSettings,
    seed: int,
) -> Outcome:
    """Screen, examine, fit and decide, as a campaign does. A fit that fails gives `failed`."""
    screen = screen_burst(burst, screen_settings)
    if not screen.passed:
        return Outcome(Decision("no_echo" if screen.searched else "no_data", screen.reason), screen)
    examination = examine(
        burst, screen, search_settings, derive_seed(seed, burst.trigger, "examine")
    )
    fits: dict[FitRequest, FitResult] = {}
    while requests := next_fits(
        examination, {request: fit.summary for request, fit in fits.items()}, search_settings
    ):
        for request in requests:
            fit_seed = derive_seed(seed, burst.trigger, request.channel, request.model)
            try:
                fits[request] = run_request(burst, request, fit_settings, fit_seed)
            except FitError as error:
                return Outcome(Decision("failed", str(error)), screen, examination, fits)
    return Outcome(decide(examination, fits, search_settings), screen, examination, fits)
