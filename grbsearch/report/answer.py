"""The top of the report: the result in plain words, its limits, and the funnel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from grbsearch.reduce.settings import PAPER_REDSHIFT
from grbsearch.report.text import HAND_SET
from grbsearch.report.words import (
    burst_title,
    count,
    interval,
    number,
    probability,
    sentence,
    with_bound,
)

Summary = Mapping[str, Any]
"""The content of `summary.json`."""

_MOST_NAMED = 5


@dataclass(frozen=True)
class Mention:
    """A burst's name, which links to its section, and the words that follow it."""

    trigger: int
    title: str
    text: str


@dataclass(frozen=True)
class Answer:
    headline: str
    candidates: list[Mention]
    paragraphs: list[str]
    warnings: list[str]


def answer(summary: Summary) -> Answer:
    found, searched = len(summary["candidates"]), summary["counts"]["searched"]
    lenses = count(found, "lensing candidate") if found else "No lensing candidate"
    headline = f"{lenses} among {count(searched, 'burst')} searched."
    paragraphs = [HAND_SET] * bool(summary["config"]["bursts"])
    if found > _MOST_NAMED:
        paragraphs.append(f"The table lists the other {found - _MOST_NAMED}.")
    if open_cases := summary["inconclusive"]:
        names = _first_few([burst_title(b["trigger"], b["name"]) for b in open_cases])
        verb = "is" if len(open_cases) == 1 else "are"
        paragraphs.append(f"{count(len(open_cases), 'burst')} {verb} inconclusive: {names}.")
    background = summary.get("background")
    if not found:
        paragraphs += [
            f"The highest ranked is {burst_title(b['trigger'], b['name'])}. {_significance(b)}"
            for b in summary.get("loudest", ())
        ]
    if searched and background:
        paragraphs.append(
            "A p-value is the chance that one unlensed real burst ranks as high, and the "
            "false-alarm "
            f"probability (FAP) that any of them does, for {summary['trials']['note']} "
            "The background is "
            f"{background['description']}. It is blind to a source that repeats exactly by itself."
        )
    elif searched:
        paragraphs.append(f"The search made {summary['trials']['note']}")
    paragraphs.append(_density(summary))
    return Answer(
        headline if searched else "No burst could be searched.",
        [_mention(burst, summary) for burst in summary["candidates"][:_MOST_NAMED]],
        paragraphs,
        _warnings(summary),
    )


def funnel(summary: Summary) -> list[tuple[str, int]]:
    """Each step holds only bursts of the step above."""
    counts, verdicts = summary["counts"], summary["verdicts"]
    still_open = verdicts["candidate"] + verdicts["inconclusive"]
    return [
        ("asked for", counts["asked"]),
        ("with data", counts["with_data"]),
        ("searched", counts["searched"]),
        ("like a repeat", still_open + verdicts["rejected"]),
        ("candidate or inconclusive", still_open),
        ("candidates", verdicts["candidate"]),
    ]


def _mention(burst: Summary, summary: Summary) -> Mention:
    delay, ratio = burst["delay"]["value"], burst["flux_ratio"]["value"]
    parts = []
    if delay is not None and ratio is not None:
        parts.append(
            f"repeats after {number(delay)} s, the first image {number(ratio)} times as bright as "
            "the second."
        )
    if burst["mass"]["value"] is None:
        parts.append("No point lens gives that.")
    else:
        mass = interval(burst["mass"])
        parts.append(f"A point lens would have a redshifted mass of {mass} M☉.")
    parts += [sentence(burst["reason"]), _significance(burst)]
    return Mention(burst["trigger"], burst_title(burst["trigger"], burst["name"]), " ".join(parts))


def _significance(burst: Summary) -> str:
    parts = []
    if burst.get("p_value") is not None:
        p_value = with_bound(burst["p_value"], burst["p_value_upper"], burst["p_extrapolated"])
        parts.append(
            f"Its p-value is {p_value}, and its measured FAP "
            f"{with_bound(burst['fap_measured'], burst['fap_measured_upper'])}."
        )
    if burst.get("p_lens") is not None:
        parts.append(f"The probability that it is lensed is {number(burst['p_lens'], 2)}.")
    if burst["fap"] is not None:
        parts.append(
            "The paper's formula, which trusts the pulse fits' priors, gives "
            f"{probability(burst['fap'])}."
        )
    return " ".join(parts)


def _density(summary: Summary) -> str:
    density = summary["density"]
    if not density:
        return str(summary["density_note"])
    redshift = summary["config"]["population"]["source_redshift"] or PAPER_REDSHIFT
    where = "the campaign's redshifts" if isinstance(redshift, list) else f"redshift {redshift:g}"
    text = (
        f"For bursts at {where}, the paper's formula gives such lenses a density of Ω = "
        f"{interval(density['omega'])}, or {interval(density['number_density'])} in each Mpc³. "
        f"{summary['density_note']}"
    )
    if corrected := (summary.get("population") or {}).get("density"):
        text += f" With the measured efficiency, Ω = {interval(corrected['omega'])}."
    return text


def _warnings(summary: Summary) -> list[str]:
    counts, warnings = summary["counts"], []
    if "background" not in summary:
        warnings.append(
            "These results are of an earlier release, whose false-alarm probabilities "
            "were too low on real bursts. Run the campaign again."
        )
    elif summary["background"]["warning"] and counts["searched"]:
        warnings.append(sentence(summary["background"]["warning"]))
    if unfitted := [f"{b['trigger']} ({b['reason']})" for b in summary.get("failed_fits", ())]:
        warnings.append(f"The pulse fits failed for {_first_few(unfitted, '; ')}.")
    if failed := summary["failed"]:
        causes = _first_few([f"{burst['trigger']} ({burst['reason']})" for burst in failed], "; ")
        warnings.append(
            f"{count(len(failed), 'burst')} failed, and could hide a lens. Running the campaign "
            f"again retries what failed: {causes}."
        )
    if missing := summary["verdicts"]["no_data"]:
        warnings.append(
            f"{missing:,} of the {count(counts['asked'], 'burst')} asked for had no data to search."
        )
    if (archive := summary.get("archive")) and not archive["fully_listed"]:
        warnings.append("The archive could not be listed in full, so bursts may be left out.")
    if unreliable := counts["unreliable_fits"]:
        warnings.append(
            f"The diagnostics failed in {unreliable:,} of {count(counts['fits'], 'fit')}. Their "
            "evidences are unreliable, and their bursts are marked ⚠ in the table."
        )
    notes = (summary.get("followup") or {}).get("notes", ())
    if lost := [f"{n['trigger']} ({n['reason']})" for n in notes if n["state"] == "failed"]:
        warnings.append(f"{count(len(lost), 'follow-up')} failed: {_first_few(lost, '; ')}.")
    return warnings


def _first_few(items: list[str], separator: str = ", ") -> str:
    rest = len(items) - _MOST_NAMED
    return separator.join(items[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
