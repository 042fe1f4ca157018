"""The schema of a campaign file. `docs/campaign.md` is generated from it."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, model_validator

from grbsearch.archive.settings import ArchiveSettings
from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.errors import ConfigError
from grbsearch.core.settings import Section
from grbsearch.engine.settings import ClusterSettings
from grbsearch.fit.settings import FitSettings
from grbsearch.followup.settings import FollowupSettings
from grbsearch.instruments import INSTRUMENTS
from grbsearch.instruments.gbm.names import trigger_in
from grbsearch.reduce.false_alarm import TrialsFactor, count_trials
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.report.settings import ReportSettings
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.findings import Findings
from grbsearch.search.guided_settings import GuidedSettings
from grbsearch.search.recipe import Recipe
from grbsearch.search.settings import SearchSettings, SignificanceSettings


def _as_number(value: Any) -> Any:
    """GBM's triggers may be written as bn090926181."""
    return (trigger_in(value) or value) if isinstance(value, str) else value


Trigger = Annotated[int, Field(ge=0, lt=2**53), BeforeValidator(_as_number)]


class Campaign(Section):
    """One search."""

    name: str = "campaign"
    """The title of the report."""
    seed: NonNegativeInt = 0
    """Every task's seed is derived from this one."""
    out: str = "results"
    """The results folder: a path or an fsspec URL."""
    store: str | None = None
    """The Zarr store, which campaigns can share. By default `store.zarr` under `out`."""
    instrument: Literal["batse", "gbm"] = "batse"
    """Whose archive the triggers are in: BATSE's, or Fermi GBM's."""
    triggers: tuple[Trigger, ...] | Literal["all"] | None = None
    """`all`, a list, or a file that holds one. By default the keys of `bursts` and `files`, or
    `all` if there are none."""
    files: dict[Trigger, str] = Field(default_factory=dict)
    """Your own bursts: a folder, a glob, a list of those, or a number of your choice for each
    file."""
    bursts: dict[Trigger, GuidedSettings] = Field(default_factory=dict)
    """Bursts to fit with a hand-set window and the paper's criteria. The rest are searched
    blind."""
    trials: PositiveInt | None = None
    """The number of bursts that hand-picked ones were chosen from, for the false-alarm
    probability. The number searched is used if it is larger."""
    fair_sample: bool = False
    """State that the listed bursts were chosen with no regard to echoes, so that they give a
    density as a whole catalogue does."""
    archive: ArchiveSettings = ArchiveSettings()
    screen: ScreenSettings = ScreenSettings()
    search: SearchSettings = SearchSettings()
    significance: SignificanceSettings = SignificanceSettings()
    fit: FitSettings = FitSettings()
    followup: FollowupSettings = FollowupSettings()
    population: PopulationSettings = PopulationSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    report: ReportSettings = ReportSettings()
    cluster: ClusterSettings = ClusterSettings()

    @model_validator(mode="before")
    @classmethod
    def _use_the_instruments_archive(cls, tree: Any) -> Any:
        if isinstance(tree, dict) and (instrument := INSTRUMENTS.get(str(tree.get("instrument")))):
            archive = tree.get("archive", {})
            if isinstance(archive, ArchiveSettings):
                archive = archive.model_dump(exclude_unset=True)
            if isinstance(archive, dict):
                return {**tree, "archive": {"url": instrument.archive, **archive}}
        return tree

    @property
    def store_url(self) -> str:
        return self.store or f"{self.out.rstrip('/')}/store.zarr"

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.seed, self.screen, self.search, self.significance, self.fit, self.bursts)

    @property
    def listed_triggers(self) -> tuple[int, ...] | None:
        """The triggers asked for, or None for every burst of the archive."""
        if self.triggers == "all":
            return None
        listed = (*self.bursts, *self.files) if self.triggers is None else self.triggers
        return tuple(sorted(set(listed))) or None

    def require_blind(self) -> None:
        if self.bursts:
            raise ConfigError(
                "bursts: a window set by hand cannot be calibrated, since injections are searched "
                "blind. Calibrate a campaign that has no `bursts`."
            )

    def trials_factor(
        self, findings: Sequence[Findings], *, complete: bool = True, catalogued: int = 0
    ) -> TrialsFactor:
        listed = self.listed_triggers is not None
        return count_trials(
            findings,
            self.trials,
            listed=listed,
            fair_sample=self.fair_sample,
            complete=complete,
            catalogued=catalogued,
        )
