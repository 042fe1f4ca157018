"""Prior files: learning one from a results folder, and reading one for a campaign."""

from functools import lru_cache, partial
from typing import Any

import yaml

from grbsearch import followup
from grbsearch.campaign.codec import plain
from grbsearch.campaign.plans import Fitter
from grbsearch.campaign.validation import validate
from grbsearch.campaign.workspace import Workspace
from grbsearch.campaign.yaml_file import MAX_BYTES, parse_yaml
from grbsearch.errors import ConfigError, DataError
from grbsearch.followup.learned import PriorFile, fit_learned
from grbsearch.textfiles import read_text
from grbsearch.urls import redact

_HEADING = """\
# Pulse priors from `grbsearch learn-priors`. Use them with followup.learned.file.
# A burst's own mean of the features is Gaussian about `mean`, with covariance `between`, and its
# pulses scatter about that with covariance `within`. A burst that was learned from gets the
# population of the fold that left it out.
"""


def read_prior_file(path: str) -> PriorFile:
    try:
        tree = parse_yaml(read_text(path, MAX_BYTES), redact(path))
    except DataError as error:
        raise ConfigError(f"followup.learned.file: {error}") from None
    if not isinstance(tree, dict) or "population" not in tree:
        raise ConfigError(f"{redact(path)} is not a file that `grbsearch learn-priors` wrote")
    return validate(PriorFile, tree, redact(path))


def prior_file_text(priors: PriorFile) -> str:
    tree = plain(priors) | {"not_used": priors.not_used}
    options: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "width": 100}
    return _HEADING + yaml.safe_dump(tree, sort_keys=False, **options)


@lru_cache(maxsize=1)
def campaign_priors(workspace: Workspace) -> PriorFile:
    """Read once a run, so that all its fits see the same file."""
    return read_prior_file(workspace.campaign.followup.learned.file or "")


def learned_fitter(workspace: Workspace, trigger: int) -> Fitter:
    priors = campaign_priors(workspace)
    population = priors.for_burst(trigger)
    label = "learned priors" + (", without this burst" if trigger in priors.triggers else "")
    call = partial(fit_learned, population=population)
    return Fitter(call, (population, followup.METHOD_VERSION), label)
