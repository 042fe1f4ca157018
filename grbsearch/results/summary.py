"""`summary.json`: the counts, the candidates, the density, and what lies behind them."""

import json
import math
import platform
from collections import Counter
from collections.abc import Sequence
from importlib import metadata
from typing import Any, get_args

from grbsearch import __version__
from grbsearch.core.urls import redact
from grbsearch.reduce.false_alarm import TrialsFactor, false_alarm_probability
from grbsearch.reduce.headline import headline_density
from grbsearch.results.layout import FORMAT_VERSION
from grbsearch.results.tables import ranked
from grbsearch.search.decision import Verdict
from grbsearch.search.findings import Findings
from grbsearch.storage.codec import plain

_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "zarr", "ray")


def summarise(campaign: Any, findings: Sequence[Findings], trials: TrialsFactor) -> dict[str, Any]:
    """`campaign` is the whole configuration, which the summary records."""
    verdicts = Counter(burst.decision.verdict for burst in findings)
    best_first = ranked(findings)
    candidates = [burst for burst in best_first if burst.decision.verdict == "candidate"]
    fits = [fit for burst in findings for fit in burst.fits]
    estimate, note = headline_density(candidates, trials, campaign.population)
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


def _entry(burst: Findings, trials: TrialsFactor) -> dict[str, Any]:
    ln_bf = burst.decision.ln_bf
    return {
        "trigger": burst.trigger,
        "name": burst.name,
        **plain(burst.decision),
        "fap": false_alarm_probability(ln_bf, trials.count),
        "fap_single": false_alarm_probability(ln_bf),
    }
