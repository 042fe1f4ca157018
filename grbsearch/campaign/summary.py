"""`summary.json`: the counts, the candidates, the density, and what lies behind them."""

import json
import math
import platform
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any, get_args

import numpy as np

from grbsearch import __version__
from grbsearch.campaign.codec import plain
from grbsearch.campaign.config import Campaign
from grbsearch.campaign.findings import Findings
from grbsearch.campaign.layout import FORMAT_VERSION
from grbsearch.campaign.tables import ranked
from grbsearch.errors import ConfigError
from grbsearch.reduce.decision import Verdict
from grbsearch.reduce.density import density, in_annulus
from grbsearch.reduce.false_alarm import false_alarm_probability
from grbsearch.urls import redact

_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "zarr", "ray")
# An archive that holds less than this share of its own catalogue is someone's selection.
_WHOLE_CATALOGUE = 0.9


@dataclass(frozen=True)
class Trials:
    """How many chances the search had to find an echo."""

    count: int
    searched: int
    fair_sample: bool
    """Whether the bursts were chosen with no regard to echoes."""
    note: str


def count_trials(campaign: Campaign, findings: Sequence[Findings]) -> Trials:
    searched = sum(burst.searched for burst in findings)
    count = max(searched, campaign.trials or 0)
    # A burst that failed after the screen is far likelier than the rest to have been a lens.
    lost = sum(b.decision.verdict == "failed" and b.screen is not None for b in findings)
    if any(burst.hand_set for burst in findings):
        selection = "some bursts had windows and priors set by hand"
    elif lost:
        selection = f"{lost} of the bursts that passed the screen then failed"
    elif campaign.fair_sample:
        selection = ""
    elif campaign.listed_triggers is not None:
        selection = "the bursts were picked by hand"
    elif searched < _WHOLE_CATALOGUE * len(findings):
        selection = f"only {searched} of the catalogue's {len(findings)} bursts could be searched"
    else:
        selection = ""
    if count > searched:
        note = f"{count} trials, as the campaign states; this run searched {searched}"
    else:
        note = f"{count} trials, one for each burst searched"
    if selection and count == searched:
        note += ". That is not the catalogue's count, so the FAP may be too low"
    note += f". This is not a fair sample: {selection}." if selection else "."
    return Trials(count, searched, fair_sample=not selection, note=note)


def summarise(campaign: Campaign, findings: Sequence[Findings], trials: Trials) -> dict[str, Any]:
    verdicts = Counter(burst.decision.verdict for burst in findings)
    best_first = ranked(findings)
    candidates = [burst for burst in best_first if burst.decision.verdict == "candidate"]
    fits = [fit for burst in findings for fit in burst.fits]
    estimate, note = _density(campaign, candidates, trials)
    return {
        "format_version": FORMAT_VERSION,
        "name": campaign.name,
        "counts": {
            "asked": len(findings),
            "with_data": sum(burst.screen is not None for burst in findings),
            "searched": trials.searched,
            "passed_screen": sum(bool(b.screen and b.screen.passed) for b in findings),
            "fitted": sum(bool(burst.fits) for burst in findings),
            "fits": len(fits),
            "unreliable_fits": sum(not fit.summary.reliable for fit in fits),
        },
        "verdicts": {verdict: verdicts[verdict] for verdict in get_args(Verdict)},
        "candidates": [_entry(burst, trials) for burst in candidates],
        "inconclusive": [
            _entry(burst, trials)
            for burst in best_first
            if burst.decision.verdict == "inconclusive"
        ],
        "failed": [
            {"trigger": burst.trigger, "reason": burst.decision.reason}
            for burst in findings
            if burst.decision.verdict == "failed"
        ],
        "trials": trials,
        "density": estimate,
        "density_note": note,
        "sampler": campaign.fit.sampler,
        "seed": campaign.seed,
        "config": campaign,
        "versions": {
            "grbsearch": __version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _LIBRARIES},
        },
    }


def to_json(summary: dict[str, Any]) -> str:
    """Strict JSON, with null for NaN and no secret left in any URL."""
    return json.dumps(_publishable(plain(summary)), indent=2, allow_nan=False) + "\n"


def _publishable(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _publishable(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_publishable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return redact(value) if isinstance(value, str) else value


def _entry(burst: Findings, trials: Trials) -> dict[str, Any]:
    ln_bf = burst.decision.ln_bf
    return {
        "trigger": burst.trigger,
        "name": burst.name,
        **plain(burst.decision),
        "fap": false_alarm_probability(ln_bf, trials.count),
        "fap_single": false_alarm_probability(ln_bf),
    }


def _density(campaign: Campaign, candidates: Sequence[Findings], trials: Trials) -> tuple[Any, str]:
    if not trials.fair_sample:
        return None, (
            "No density follows from bursts that are not a fair sample. "
            "`grbsearch density` gives one for stated counts."
        )
    if not candidates:
        return None, "With no candidate there is no lens mass at which to give a density."
    if not np.isfinite([burst.decision.mass.value for burst in candidates]).all():
        return None, "A candidate has no point-mass solution, so no density is given."
    settings = campaign.population
    masses, outside = [], []
    for burst in candidates:
        if in_annulus(burst.decision, settings.cmax_cmin, settings.min_delay):
            masses.append(burst.decision.mass.value)
        else:
            outside.append(str(burst.trigger))
    left_out = (
        f"Left out, for a flux ratio above {1 + settings.cmax_cmin:g} or a delay under "
        f"{settings.min_delay:g} s, which the formula does not cover: {', '.join(outside)}."
    )
    if not masses:
        return None, f"No density. {left_out}"
    mass = float(np.median(masses))
    try:
        estimate = density(
            len(masses),
            trials.searched,
            mass,
            settings.redshifts,
            settings.cmax_cmin,
            settings.min_delay,
            redshift_weights=settings.redshift_weights,
            cosmology=settings.cosmology,
        )
    except ConfigError as error:
        return None, f"No density: {error}"
    counts = {"events": len(masses), "bursts": trials.searched, "mass": mass}
    note = "It assumes that every candidate is a lens and that every lens would have been found."
    return {**counts, **plain(estimate)}, f"{note} {left_out}" if outside else note
