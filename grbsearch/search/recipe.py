"""The settings that the search of one burst depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from grbsearch.fit.settings import FitSettings
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.guided_settings import GuidedSettings
from grbsearch.search.settings import SearchSettings, SignificanceSettings


@dataclass(frozen=True)
class Recipe:
    """The parts of a campaign that decide what is found in one burst."""

    seed: int = 0
    screen: ScreenSettings = field(default_factory=ScreenSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    significance: SignificanceSettings = field(default_factory=SignificanceSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    bursts: Mapping[int, GuidedSettings] = field(default_factory=dict)

    @property
    def stated_priors(self) -> Any:
        """The blind priors that were set. One set to its default still overrides the data's."""
        return self.search.model_dump(exclude_unset=True).get("priors")

    @property
    def fit_cpus(self) -> int:
        return self.fit.ranks if self.fit.sampler == "multinest" else 1
