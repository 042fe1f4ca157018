"""Prior files: their text, and the fits that use one."""

from functools import partial
from typing import Any

import yaml

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.methods import version_of
from grbsearch.core.urls import redact
from grbsearch.core.validation import validate
from grbsearch.followup.learned import PriorFile, fit_learned
from grbsearch.search.plans import Fitter
from grbsearch.storage.codec import plain
from grbsearch.storage.textfiles import read_text
from grbsearch.storage.yaml_file import MAX_BYTES, parse_yaml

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


def learned_fitter(priors: PriorFile, trigger: int) -> Fitter:
    population = priors.for_burst(trigger)
    label = "learned priors" + (", without this burst" if trigger in priors.triggers else "")
    call = partial(fit_learned, population=population)
    return Fitter(call, (population, version_of("followup")), label)
