"""A row of a follow-up table: one lens model against one null."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import hypot, nan

from grbsearch.core.interval import Interval
from grbsearch.fit.combine import combine_channels, mass_interval
from grbsearch.fit.comparison import compare, fit_p, missed_mode
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.followup.case import FollowupCase
from grbsearch.followup.sweep import REWEIGHTED

Fits = Mapping[FitRequest, FitResult]

_MISFIT_P = 1e-3
_MISSED = "it fits worse than the lens, which it includes, so a mode may have been missed"


@dataclass(frozen=True)
class Row:
    """NaN is "not measured". The estimates are those of the lens, for all channels together."""

    shape: str
    variant: str
    ln_bf: float
    ln_bf_err: float
    reference_ln_bf: float = nan
    """The figure that this row tests."""
    ln_bf_by_channel: Mapping[int, float] = field(default_factory=dict)
    ln_bf_combined: float = nan
    """With one delay and flux ratio, by the product of kernel density estimates."""
    ln_bf_combined_err: float = nan
    delay: Interval = Interval()
    flux_ratio: Interval = Interval()
    mass: Interval = Interval()
    gof_p: float = nan
    method: str = ""
    flags: tuple[str, ...] = ()
    """Why `ln_bf` cannot be trusted, in words."""

    @property
    def reliable(self) -> bool:
        return not self.flags

    @property
    def surviving(self) -> float:
        """The share of a positive reference that is left."""
        return self.ln_bf / self.reference_ln_bf if self.reference_ln_bf > 0 else nan


def channels_apart(
    case: FollowupCase,
    lens: Fits,
    null: Fits,
    variant: str,
    seed: int,
    *,
    stated_delay: bool = False,
) -> Row:
    """With `stated_delay`, lens and null alike keep their own priors even in a blind search."""
    done, channels = {r: fit.summary for r, fit in {**lens, **null}.items()}, case.channels
    found = compare(done, channels) if stated_delay else compare(done, channels, case.rescaling)
    assert found is not None
    ln_bf, error, gof_p = found.ln_bf, found.error, found.gof_p
    parts = _named(lens, "lens") | _named(null, "null")
    combined = combine_channels(list(lens.values()), seed)
    reweighted = Counter(s.diagnostics.estimator == REWEIGHTED for s in parts.values())
    missed = tuple(f"null, channel {channel}: {_MISSED}" for channel in found.missed)
    row = Row(
        shape=next(iter(lens)).model.shape,
        variant=variant,
        ln_bf=ln_bf,
        ln_bf_err=error,
        ln_bf_by_channel=found.ln_bf_by_channel,
        delay=combined.delay,
        flux_ratio=combined.flux_ratio,
        mass=combined.mass,
        gof_p=gof_p,
        method=f"{reweighted[False]} fitted, {reweighted[True]} reweighted",
        flags=_flags(parts, ln_bf, gof_p, fit_p(fit.summary for fit in null.values())) + missed,
    )
    if not combined.consistent:
        return replace(row, flags=(*row.flags, "the channels disagree on the delay or flux ratio"))
    return replace(
        row,
        ln_bf_combined=ln_bf + combined.ln_coherence - found.repeated_delay_gain,
        ln_bf_combined_err=hypot(error, combined.ln_coherence_err),
    )


def joint_rows(
    case: FollowupCase,
    apart: Row,
    lens: Fits,
    null: Fits,
    joint: FitResult,
    fair: Mapping[str, FitSummary],
) -> list[Row]:
    """The channels apart, the joint lens against the same null, and against each fair null."""
    gains = [case.rescaling(request, fit.summary) for request, fit in lens.items()]
    ln_z = joint.summary.ln_z + sum(starts + delay / len(gains) for starts, delay in gains)
    free = sum(fit.summary.ln_z + case.rescaling(r, fit.summary)[0] for r, fit in null.items())
    delays, ratios = joint.samples["delay"], 1 / joint.samples["echo_amplitude"]

    def against(nulls: dict[str, FitSummary], variant: str, ln_bf: float, reference: float) -> Row:
        parts = {"joint lens": joint.summary} | nulls
        return Row(
            shape=apart.shape,
            variant=variant,
            ln_bf=ln_bf,
            ln_bf_err=hypot(*(summary.ln_z_err for summary in parts.values())),
            reference_ln_bf=reference,
            delay=Interval.of_samples(delays),
            flux_ratio=Interval.of_samples(ratios),
            mass=mass_interval(delays, ratios),
            gof_p=joint.summary.gof_p,
            method="joint",
            flags=_flags(parts, ln_bf, joint.summary.gof_p, fit_p(nulls.values())),
        )

    together = against(_named(null, "null"), "joint fit", ln_z - free, apart.ln_bf_combined)
    lost_modes = [flag for flag in apart.flags if flag.endswith(_MISSED)]
    rows = [apart, replace(together, flags=(*together.flags, *lost_modes))]
    for anchor, summary in fair.items():
        # A fair null has the lens's priors on all times, so the blind rescaling cancels.
        ln_bf, variant = (
            joint.summary.ln_z - summary.ln_z,
            f"joint fit, fair null ({anchor} offset)",
        )
        row = against({"fair null": summary}, variant, ln_bf, together.ln_bf)
        flags = [f"fair null: {_MISSED}"] if missed_mode(joint.summary, summary) else []
        if row.ln_bf > together.ln_bf + 3 * row.ln_bf_err:
            flags.append("the usual null does better than this one, so quote the joint fit")
        rows.append(replace(row, flags=(*row.flags, *flags)))
    return rows


def _named(fits: Fits, kind: str) -> dict[str, FitSummary]:
    return {f"{kind}, channel {request.channel}": fit.summary for request, fit in fits.items()}


def _flags(
    parts: Mapping[str, FitSummary], ln_bf: float, lens_p: float, null_p: float
) -> tuple[str, ...]:
    flags = [f"{name}: {flag}" for name, part in parts.items() for flag in part.diagnostics.flags]
    if (winner_p := lens_p if ln_bf > 0 else max(lens_p, null_p)) < _MISFIT_P:
        flags.append(f"the favoured model does not fit the data (p = {winner_p:.1g})")
    return tuple(flags)
