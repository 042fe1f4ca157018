"""`bursts.ecsv` and `evidences.ecsv`."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isnan, nan
from operator import attrgetter
from typing import Any

from astropy.table import Column, Table

from grbsearch.reduce.false_alarm import false_alarm_probability
from grbsearch.reduce.significance import with_trials
from grbsearch.search.findings import Findings, SavedFit

_VERDICT_ORDER = ("candidate", "inconclusive", "rejected", "no_echo", "failed", "no_data")
ESTIMATES = (
    ("delay", "delay of the echo", "s"),
    ("flux_ratio", "first image over second", None),
    ("mass", "redshifted lens mass (1+z)M", "solMass"),
)


@dataclass(frozen=True)
class Field:
    name: str
    source: str | Callable[[Any], Any]
    """A dotted attribute of the row's object, or a function of it."""
    description: str
    dtype: type = float
    unit: str | None = None


def ranked(findings: Sequence[Findings]) -> list[Findings]:
    """By statistic, the highest first. Bursts that have none come last."""

    def order(burst: Findings) -> tuple[float, int, int]:
        statistic, verdict = burst.decision.statistic, burst.decision.verdict
        return inf if isnan(statistic) else -statistic, _VERDICT_ORDER.index(verdict), burst.trigger

    return sorted(findings, key=order)


def bursts_table(findings: Sequence[Findings], trials: int, p_lens: Mapping[int, float]) -> Table:
    def measured(name: str) -> Callable[[Findings], float]:
        return lambda burst: float(with_trials(getattr(burst.decision, name), trials))

    def fap(count: int) -> Callable[[Findings], float]:
        return lambda burst: false_alarm_probability(burst.decision.ln_bf, max(1, count))

    def best_lag(name: str) -> Callable[[Findings], float]:
        return lambda b: getattr(b.screen.lags[0], name) if b.screen and b.screen.lags else nan

    def paper(name: str, channel: int = 0) -> Callable[[Findings], float]:
        def read(burst: Findings) -> float:
            if channel == 0:
                return getattr(burst.screen, f"paper_{name}", nan)
            values = getattr(burst.screen, f"paper_{name}_by_channel", ())
            return values[channel - 1] if channel <= len(values) else nan

        return read

    fields = [
        Field("trigger", "trigger", "trigger number", int),
        Field("name", "name", "burst name", str),
        Field("verdict", "decision.verdict", ", ".join(_VERDICT_ORDER), str),
        Field("reason", lambda b: " ".join(b.decision.reason.split()), "why", str),
        Field("ln_bf", "decision.ln_bf", "ln Z(lens) - ln Z(null), of the pulse fits"),
        *(Field(n, f"decision.{n}.value", text, unit=unit) for n, text, unit in ESTIMATES),
        Field("fap", fap(trials), f"the paper's 1 / (1 + BF/N), with N = {trials} trials"),
        Field("fap_single", fap(1), "the paper's 1 / (1 + BF), with no trials"),
        Field(
            "fap_measured",
            measured("p_value"),
            f"that any of {trials} unlensed bursts ranks as high",
        ),
        Field("fap_measured_upper", measured("p_value_upper"), "its 95% upper bound"),
        Field("method", "decision.method", "the comparison behind ln_bf", str),
        Field("ln_bf_err", "decision.ln_bf_err", "numerical error of ln_bf"),
        Field("ln_bf_combined", "decision.ln_bf_combined", "with one delay and flux ratio"),
        Field("ln_bf_free_form", "decision.ln_bf_free_form", "the same as statistic"),
        *(
            Field(f"{name}_{end}", f"decision.{name}.{end}", "central 90% range", unit=unit)
            for name, _, unit in ESTIMATES
            for end in ("lower", "upper")
        ),
        Field("gof_p", "decision.gof_p", "goodness of fit of the lens model"),
        Field("hardness_p", "decision.hardness_p", "p-value of one flux ratio in all channels"),
        Field("shape_p", "decision.shape_p", "p-value of one shape for both images"),
        Field("h32_first", lambda b: b.decision.h32[0], "channel 3 over 2, first image"),
        Field("h32_first_err", lambda b: b.decision.h32_err[0], "standard error"),
        Field("h32_second", lambda b: b.decision.h32[1], "channel 3 over 2, second image"),
        Field("h32_second_err", lambda b: b.decision.h32_err[1], "standard error"),
        Field("acf_lag", paper("lag"), "peak of the paper's ACF statistic", unit="s"),
        Field("acf_sigma", paper("sigma"), "height of that peak over the Savitzky-Golay filter"),
        *(
            Field(f"acf_{name}_{channel}", paper(name, channel), f"channel {channel}", unit=unit)
            for channel in range(1, 5)
            for name, unit in (("lag", "s"), ("sigma", None))
        ),
        Field("screen_lag", best_lag("delay"), "best lag of the screen", unit="s"),
        Field("screen_sigma", best_lag("significance"), "its significance"),
        Field("statistic", "decision.statistic", "ln of the likelihood ratio of an exact echo"),
        Field("p_value", "decision.p_value", "that one unlensed real burst ranks as high"),
        Field("p_value_upper", "decision.p_value_upper", "its 95% bound, from counting alone"),
        Field("p_extrapolated", "decision.p_extrapolated", "louder than all the background", bool),
        Field("p_lens", lambda b: p_lens.get(b.trigger, nan), "that it is lensed; after calibrate"),
        Field("note", lambda b: " ".join(b.note.split()), "what to know about its data", str),
    ]
    return make_table(fields, ranked(findings))


@dataclass(frozen=True)
class _FitRow:
    trigger: int
    fit: SavedFit


FIT_FIELDS = (
    Field("shape", "fit.request.model.shape", "pulse shape", str),
    Field("n_pulses", "fit.request.model.n_pulses", "before lensing", int),
    Field("lensed", "fit.request.model.lensed", "whether the pulses have an echo", bool),
    Field("ln_z", "fit.summary.ln_z", "log evidence"),
    Field("ln_z_err", "fit.summary.ln_z_err", "its numerical error"),
    Field("sampler", "fit.summary.sampler", "what found the posterior", str),
    Field("seconds", "fit.summary.seconds", "time taken", unit="s"),
    Field("reliable", "fit.summary.reliable", "whether the diagnostics passed", bool),
    Field("gof_p", "fit.summary.gof_p", "goodness of fit"),
)


def evidences_table(findings: Sequence[Findings]) -> Table:
    fields = [
        Field("trigger", "trigger", "trigger number", int),
        Field("channel", "fit.request.channel", "from 1; 0 is the sum of all", int),
        *FIT_FIELDS,
        Field("background", "fit.request.model.background", "background model", str),
        Field("source", "fit.request.source", "light curve", str),
        Field("window_start", lambda row: row.fit.request.window[0], "fitted range", unit="s"),
        Field("window_stop", lambda row: row.fit.request.window[1], "fitted range", unit="s"),
        Field("bin_width", lambda r: r.fit.request.bin_width or nan, "NaN if as stored", unit="s"),
        Field("file", "fit.file", "samples and diagnostics, under the results folder", str),
    ]
    return make_table(
        fields, [_FitRow(burst.trigger, fit) for burst in findings for fit in burst.fits]
    )


def to_ecsv(table: Table) -> str:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue()


def make_table(fields: Sequence[Field], rows: Sequence[Any]) -> Table:
    columns = []
    for field in fields:
        read = attrgetter(field.source) if isinstance(field.source, str) else field.source
        values = [read(row) for row in rows]
        columns.append(
            Column(values, field.name, field.dtype, description=field.description, unit=field.unit)
        )
    return Table(columns)
