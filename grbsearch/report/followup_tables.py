"""The follow-up analyses of one burst, from `summary.json`."""

from grbsearch.report.answer import Summary
from grbsearch.report.words import MISSING, TextTable, fixed, interval, probability, with_error

_TITLES = {
    "all": "Every follow-up",
    "sample": "Fit for the sample of priors",
    "joint": "Joint fit of all channels",
    "photons": "Fits to the photon list",
    "sweep": "Sensitivity to the priors",
    "learned": "Priors learned from other bursts",
}
_HEADER = ("shape", "ln BF", "reference", "combined", "delay (s)", "flux ratio", "fit p", "variant")


def followup_tables(summary: Summary, trigger: int) -> list[TextTable]:
    rows = _of_burst(summary, "results", trigger)
    analyses = dict.fromkeys(row["analysis"] for row in rows)
    return [_table(name, [row for row in rows if row["analysis"] == name]) for name in analyses]


def followup_notes(summary: Summary, trigger: int) -> list[str]:
    """The analyses that were asked for and gave nothing."""
    return [
        f"{_TITLES.get(note['analysis'], note['analysis'])}, {note['state']}: {note['reason']}"
        for note in _of_burst(summary, "notes", trigger)
    ]


def _of_burst(summary: Summary, key: str, trigger: int) -> list[Summary]:
    entries = (summary.get("followup") or {}).get(key, ())
    return [entry for entry in entries if entry["trigger"] == trigger]


def _table(analysis: str, rows: list[Summary]) -> TextTable:
    return TextTable(
        _TITLES.get(analysis, analysis),
        _HEADER,
        [_row(row) for row in rows],
        "The reference is the ln BF that a row tests, and the combined one has one delay and flux "
        "ratio in every channel. These rows do not change the verdict.",
        frozenset(index for index, row in enumerate(rows) if not row["reliable"]),
    )


def _row(row: Summary) -> tuple[str, ...]:
    remarks = [*([] if row["reliable"] else ["unreliable"]), *row["flags"]]
    return (
        row["shape"],
        with_error(row["ln_bf"], row["ln_bf_err"]),
        fixed(row["reference_ln_bf"], 2),
        fixed(row["ln_bf_combined"]),
        *(interval(row[key]) if row[key] else MISSING for key in ("delay", "flux_ratio")),
        probability(row["gof_p"]),
        row["variant"] + (f" ({'; '.join(remarks)})" if remarks else ""),
    )
