"""The tables under `followup/`, and the follow-ups' part of `summary.json`."""

from collections import Counter
from math import nan
from types import SimpleNamespace
from typing import Any

from astropy.table import Table

from grbsearch.followup.analyses import FollowupResults
from grbsearch.followup.settings import FollowupSettings
from grbsearch.results.tables import ESTIMATES, FIT_FIELDS, Field, make_table
from grbsearch.storage.codec import plain

_TRIGGER = Field("trigger", "trigger", "trigger number", int)
_LOG_FIELDS = [
    _TRIGGER,
    Field("role", "role", "what the fit is for", str),
    Field("channel", "fit.request.channel", "from 1; 0 is their sum, -1 a joint fit", int),
    *FIT_FIELDS,
    Field("ess", "fit.summary.diagnostics.ess", "effective sample size"),
    Field("file", "fit.file", "samples, priors and diagnostics, under the results folder", str),
]


def followup_summary(results: FollowupResults) -> dict[str, Any]:
    rows = [
        {"trigger": task.trigger, "analysis": task.analysis, **plain(row)}
        | {"surviving": row.surviving, "reliable": row.reliable}
        for task, row in results.rows
    ]
    obstacles = Counter(burst.obstacle for burst in results.sample)
    sample = {"drawn": len(results.sample), "usable": obstacles.pop("", 0), "unusable": obstacles}
    return {"results": rows, "notes": results.notes, "sample": sample if results.sample else None}


def followup_tables(results: FollowupResults, settings: FollowupSettings) -> dict[str, Table]:
    channels = sorted({channel for _, row in results.rows for channel in row.ln_bf_by_channel})
    tables = {
        name: make_table(
            _row_fields(channels),
            [
                SimpleNamespace(trigger=t.trigger, row=r)
                for t, r in results.rows
                if t.analysis == name
            ],
        )
        for name in settings.analyses
    }
    if settings.analyses:
        fits = [SimpleNamespace(trigger=t, role=role, fit=fit) for t, role, fit in results.fits]
        tables["fits"] = make_table(_LOG_FIELDS, fits)
    if results.sample:
        tables["sample"] = make_table(_sample_fields(), results.sample)
    return tables


def _row_fields(channels: list[int]) -> list[Field]:
    def of_channel(channel: int) -> Field:
        def read(entry: Any) -> float:
            return entry.row.ln_bf_by_channel.get(channel, nan)

        return Field(f"ln_bf_{channel}", read, f"of channel {channel} alone")

    return [
        _TRIGGER,
        Field("shape", "row.shape", "pulse shape", str),
        Field("variant", "row.variant", "what was fitted, and how", str),
        Field("ln_bf", "row.ln_bf", "ln Z(lens) - ln Z(null)"),
        Field("ln_bf_err", "row.ln_bf_err", "its numerical error"),
        Field("reference_ln_bf", "row.reference_ln_bf", "the figure that this row tests"),
        Field("surviving", "row.surviving", "ln_bf over a positive reference_ln_bf"),
        Field("reliable", "row.reliable", "whether there is no flag", bool),
        *map(of_channel, channels),
        Field("ln_bf_combined", "row.ln_bf_combined", "one delay and ratio, by the KDE product"),
        Field("ln_bf_combined_err", "row.ln_bf_combined_err", "its numerical error"),
        *(
            Field(name + suffix, f"row.{name}.{end}", words, unit=unit)
            for name, text, unit in ESTIMATES
            for suffix, end, words in (
                ("", "value", text),
                ("_lower", "lower", "central 90% range"),
                ("_upper", "upper", "central 90% range"),
            )
        ),
        Field("gof_p", "row.gof_p", "goodness of fit of the lens model"),
        Field("method", "row.method", "how the evidences were obtained", str),
        Field("flags", lambda entry: "; ".join(entry.row.flags), "why it is unreliable", str),
    ]


def _sample_fields() -> list[Field]:
    return [
        _TRIGGER,
        Field("usable", lambda b: not b.obstacle, "whether priors can be learned from it", bool),
        Field("reason", "obstacle", "why not", str),
        Field("n_pulses", lambda b: b.fit.request.model.n_pulses if b.fit else 0, "fitted", int),
        Field("gof_p", lambda b: b.fit.summary.gof_p if b.fit else nan, "goodness of fit"),
        Field("file", lambda b: b.fit.file if b.fit else "", "under the results folder", str),
    ]
