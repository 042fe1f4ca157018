"""`summary.json`: the counts, the candidates, the density, and what lies behind them."""

import json
import math
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import metadata
from typing import Any, get_args

from grbsearch import __version__
from grbsearch.core.urls import redact
from grbsearch.reduce.false_alarm import TrialsFactor, false_alarm_probability
from grbsearch.reduce.significance import FalseAlarmCurve, with_trials
from grbsearch.results.background import describe
from grbsearch.results.layout import FORMAT_VERSION
from grbsearch.results.tables import ranked
from grbsearch.search.decision import Verdict
from grbsearch.search.findings import Findings
from grbsearch.storage.codec import plain

_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "zarr", "ray")


def summarise(
    campaign: Any,
    findings: Sequence[Findings],
    trials: TrialsFactor,
    curve: FalseAlarmCurve,
    warning: str = "",
    p_lens: Mapping[int, float] | None = None,
) -> dict[str, Any]:
    """`campaign` is the whole configuration, which the summary records."""
    verdicts = Counter(burst.decision.verdict for burst in findings)
    # Cosmology takes half a second to import, and `inspect` needs none.
    from grbsearch.reduce.headline import headline_density

    best_first = ranked(findings)
    candidates = [burst for burst in best_first if burst.decision.verdict == "candidate"]
    fits = [fit for burst in findings for fit in burst.fits]
    estimate, note = headline_density(candidates, trials, campaign.population)
    entry = partial(burst_entry, trials=trials.count, curve=curve, p_lens=p_lens or {})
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
        "candidates": [entry(burst) for burst in candidates],
        "inconclusive": [
            entry(burst) for burst in best_first if burst.decision.verdict == "inconclusive"
        ],
        "failed": [
            {"trigger": burst.trigger, "reason": burst.decision.reason}
            for burst in findings
            if burst.decision.verdict == "failed"
        ],
        "loudest": [entry(burst) for burst in best_first[:1] if burst.searched],
        "featured": [burst.trigger for burst in best_first if burst.featured],
        "failed_fits": [
            {"trigger": b.trigger, "reason": b.fit_failure} for b in findings if b.fit_failure
        ],
        "background": background_entry(curve, warning),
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


def burst_entry(
    burst: Findings, trials: int, curve: FalseAlarmCurve, p_lens: Mapping[int, float]
) -> dict[str, Any]:
    decision = burst.decision
    return {
        "trigger": burst.trigger,
        "name": burst.name,
        **plain(decision),
        "fap_measured": float(with_trials(decision.p_value, trials)),
        "fap_measured_upper": float(with_trials(decision.p_value_upper, trials)),
        "p_value_with_candidates": curve.p_value_with_all(decision.statistic),
        "p_lens": p_lens.get(burst.trigger),
        "fap": false_alarm_probability(decision.ln_bf, max(trials, 1)),
        "fap_single": false_alarm_probability(decision.ln_bf),
        "note": burst.note,
    }


def background_entry(curve: FalseAlarmCurve, warning: str) -> dict[str, Any]:
    names = ("origin", "bursts", "offsets", "loudest", "offset_factor", "left_out")
    checks = [
        dict(zip(("p_value", "found", "expected"), check, strict=True)) for check in curve.checks
    ]
    return {
        "description": describe(curve),
        "warning": warning or curve.warning,
        **{name: getattr(curve, name) for name in names},
        "checks": checks,
    }
