"""The paper's false-alarm probability, and the trials factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

from scipy.special import expit

from grbsearch.search.findings import Findings


def false_alarm_probability(ln_bf: float, trials: int = 1) -> float:
    """1 / (1 + BF/N): the null's posterior probability, with prior odds of 1/N for a lens.

    It trusts the priors behind the Bayes factor. `grbsearch calibrate` measures the rate.
    """
    return float(expit(log(trials) - ln_bf))


# An archive that holds less than this share of its own catalogue is someone's selection.
_WHOLE_CATALOGUE = 0.9


@dataclass(frozen=True)
class TrialsFactor:
    """How many chances the search had to find an echo."""

    count: int
    searched: int
    fair_sample: bool
    """Whether the bursts were chosen with no regard to echoes."""
    note: str


def count_trials(
    findings: Sequence[Findings],
    stated: int | None,
    *,
    listed: bool,
    fair_sample: bool,
    complete: bool = True,
    catalogued: int = 0,
) -> TrialsFactor:
    searched = sum(burst.searched for burst in findings)
    count = max(searched, stated or 0)
    # A burst that failed after the screen is far likelier than the rest to have been a lens.
    lost = sum(b.decision.verdict == "failed" and b.screen is not None for b in findings)
    if any(burst.hand_set for burst in findings):
        selection = "some bursts had windows and priors set by hand"
    elif lost:
        selection = f"{lost} of the bursts failed after the screen"
    elif not complete:
        selection = "the archive could not be listed in full"
    elif fair_sample:
        selection = ""
    elif listed:
        selection = "the bursts were picked by hand"
    elif searched < _WHOLE_CATALOGUE * (size := max(len(findings), catalogued)):
        selection = f"only {searched} of the catalogue's {size} bursts could be searched"
    else:
        selection = ""
    if count > searched:
        note = f"{count} trials, as the campaign states; this run searched {searched}"
    else:
        note = f"{count} trials, one for each burst searched"
    if selection and count == searched:
        note += ". That is not the catalogue's count, so the FAP may be too low"
    note += f". This is not a fair sample: {selection}." if selection else "."
    return TrialsFactor(count, searched, fair_sample=not selection, note=note)
