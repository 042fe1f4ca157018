"""What a screen actor does with a batch of bursts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from grbsearch.core.lightcurve import Burst
from grbsearch.engine.worker import describe
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.store.reader import Store

_open_store = cache(Store)


@dataclass(frozen=True)
class Screened:
    """One burst's result, or the cause of its failure."""

    trigger: int
    result: ScreenResult | None = None
    cause: str = ""
    digest: str = ""


def screen_stored(url: str, triggers: Sequence[int], settings: ScreenSettings) -> list[Screened]:
    return screen_given(_open_store(url).load_many(triggers), settings)


def screen_given(bursts: Iterable[Burst], settings: ScreenSettings) -> list[Screened]:
    batch = []
    for burst in bursts:
        try:
            batch.append(Screened(burst.trigger, screen_burst(burst, settings)))
        except Exception as error:
            batch.append(Screened(burst.trigger, cause=describe(error)))
    return batch
