"""A campaign's result in a few lines, for the terminal."""

from collections.abc import Mapping
from typing import Any

HAND_SET = "A burst set by hand is judged by the paper's criterion, ln BF, and not by its p-value."
_MOST_LISTED = 5
_MOST_DIGITS = 9


def result_lines(summary: Mapping[str, Any]) -> list[str]:
    """`summary` is the content of `summary.json`."""
    verdicts = ", ".join(f"{n} {verdict}" for verdict, n in summary["verdicts"].items() if n)
    lines = [f"{summary['counts']['asked']} bursts: {verdicts}"]
    for verdict, key in (("candidate", "candidates"), ("inconclusive", "inconclusive")):
        for burst in summary[key][:_MOST_LISTED]:
            lines += burst_lines(verdict, burst)
    if not (summary["candidates"] or summary["inconclusive"]):
        lines += [
            line for b in summary.get("loudest", ()) for line in burst_lines("highest ranked:", b)
        ]
    lines += [f"failed {b['trigger']}: {b['reason']}" for b in summary["failed"][:_MOST_LISTED]]
    lines += [
        f"the pulse fits of {b['trigger']} failed: {b['reason']}"
        for b in summary.get("failed_fits", ())[:_MOST_LISTED]
    ]
    if any(len(summary[key]) > _MOST_LISTED for key in ("candidates", "inconclusive", "failed")):
        lines.append("bursts.ecsv lists the rest")
    lines += [HAND_SET] * bool(summary["config"]["bursts"])
    if summary["counts"]["searched"]:
        lines.append(f"FAP: {summary['trials']['note']}")
    if (background := summary.get("background")) and summary["counts"]["searched"]:
        lines.append(f"background: {background['description']}")
        lines += [f"warning: {background['warning']}"] * bool(background["warning"])
    if density := summary["density"]:
        lines.append(
            f"the paper's density: Omega = {interval(density['omega'])}, "
            f"n = {interval(density['number_density'])} Mpc^-3. {summary['density_note']}"
        )
    lines += _calibration_lines(summary["population"])
    return lines + _followup_lines(summary.get("followup") or {})


def _followup_lines(followup: Mapping[str, Any]) -> list[str]:
    lines = [
        f"follow-up of {note['trigger']}, {note['analysis']}, {note['state']}: {note['reason']}"
        for note in followup.get("notes", ())[:_MOST_LISTED]
    ]
    if rows := followup.get("results"):
        doubtful = sum(not row["reliable"] for row in rows)
        lines.append(f"follow-ups: {len(rows)} Bayes factors in followup/, {doubtful} flagged")
    if sample := followup.get("sample"):
        lines.append(f"sample: priors can be learned from {sample['usable']} of {sample['drawn']}")
    return lines


def _calibration_lines(population: Mapping[str, Any]) -> list[str]:
    lines = []
    if population["injections"]:
        found, injected = population["injections_found"], population["injections"]
        lines.append(f"calibration: {found} of {injected} injected echoes were found")
    if corrected := population["density"]:
        lines.append(f"density, corrected for efficiency: Omega = {interval(corrected['omega'])}")
    return lines


def burst_lines(verdict: str, burst: Mapping[str, Any]) -> list[str]:
    name = f" ({burst['name']})" if burst["name"] else ""
    lines = [f"{verdict} {burst['trigger']}{name}: {burst['reason']}"]
    if burst["delay"]["value"] is not None:
        is_open = burst["verdict"] in ("candidate", "inconclusive")
        lines.append(
            f"  delay {interval(burst['delay'], 4)} s, flux ratio {interval(burst['flux_ratio'])}, "
            + (f"(1+z)M {interval(burst['mass'])} Msun" if is_open else "but no lens")
        )
    if burst.get("p_value") is not None:
        chance = f", p_lens {burst['p_lens']:.2g}" if burst["p_lens"] is not None else ""
        lines.append(
            f"  statistic {burst['statistic']:.1f}, p = {burst['p_value']:.2g} "
            f"({'extrapolated; ' * burst['p_extrapolated']}under "
            f"{burst['p_value_upper']:.2g} at 95%), "
            f"measured FAP {burst['fap_measured']:.2g} (under "
            f"{burst['fap_measured_upper']:.2g}){chance}"
        )
    if burst["ln_bf"] is not None:
        lines.append(
            f"  pulse fits: ln BF {burst['ln_bf']:.1f}, for which the paper's formula "
            f"gives {burst['fap']:.2g}"
        )
    return lines


def interval(estimate: Mapping[str, float | None], digits: int = 3) -> str:
    value, lower, upper = (estimate[end] for end in ("value", "lower", "upper"))
    if value is None:
        return "undefined"
    if lower is None or upper is None:
        return f"{value:.{digits}g}"
    while (
        digits < _MOST_DIGITS and lower < upper and f"{lower:.{digits}g}" == f"{upper:.{digits}g}"
    ):
        digits += 1
    return f"{value:.{digits}g} [{lower:.{digits}g}, {upper:.{digits}g}]"
