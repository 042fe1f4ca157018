"""Fits of a photon list: unbinned or in bins of any width, for one detector or several."""

import math
from dataclasses import dataclass, replace

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import SUMMED, Burst, Floats, PhotonList
from grbsearch.core.photons import Span, bin_photons, recorded_spans
from grbsearch.fit.kernel.grid import frame_of
from grbsearch.fit.kernel.space import model_space
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.fit.run import Problem, fit_curve, solve
from grbsearch.fit.sampling.target import Target
from grbsearch.fit.settings import FitSettings, Priors
from grbsearch.followup.kernel.unbinned import unbinned_likelihood
from grbsearch.followup.settings import PhotonSettings

_LEAST_COVERED = 0.9
_LEAST_PROBES = 2000
_IN_COUNTS = ("background", "amplitude", "residual_amplitude")


@dataclass(frozen=True)
class Cut:
    """Whose photons to fit, and how. A `bin_width` of None fits their arrival times."""

    detectors: tuple[int, ...]
    bin_width: float | None = None


@dataclass(frozen=True)
class Coverage:
    """The triggered detectors, or the reason why the photon list cannot stand in for the bins."""

    detectors: tuple[int, ...] = ()
    reference_width: float = math.nan
    obstacle: str = ""


def check_coverage(burst: Burst, request: FitRequest) -> Coverage:
    if burst.photons is None or not burst.photons.triggered:
        return Coverage(obstacle="the burst has no photon list")
    if burst.photons.n_channels != burst.curves[request.source].n_channels:
        return Coverage(obstacle="the photon list and the light curve have different channels")
    frame = frame_of(request.curve(burst))
    spans = recorded_spans(burst.photons, burst.photons.triggered, (frame.first, frame.last))
    share = sum(last - first for first, last in spans) / (frame.last - frame.first)
    if share < _LEAST_COVERED:
        return Coverage(obstacle=f"the photon list covers only {share:.0%} of the fitted window")
    return Coverage(burst.photons.triggered, frame.reference_width)


def list_cuts(settings: PhotonSettings, coverage: Coverage) -> dict[str, Cut]:
    """The fits that `settings` ask for, by their description."""
    widths = ([None] if settings.unbinned else []) + list(settings.bin_widths)
    cuts = [("triggered detectors", Cut(coverage.detectors, width)) for width in widths]
    if settings.detectors != "none":
        # Archives round their bin edges, so the width is a little off its nominal value.
        width = float(f"{coverage.reference_width:.3g}") if settings.detectors == "binned" else None
        cuts += [(f"detector {number}", Cut((number,), width)) for number in coverage.detectors]
    return {
        f"{who}, {f'{1e3 * cut.bin_width:g} ms bins' if cut.bin_width else 'unbinned'}": cut
        for who, cut in cuts
    }


def fit_photons(
    burst: Burst, request: FitRequest, settings: FitSettings, seed: int, *, cut: Cut
) -> FitResult:
    """Repeat `request` on photons, with its priors on rates kept the same in counts a second.

    For some of the detectors, those priors shrink by their share of the photons.
    """
    if burst.photons is None:
        raise DataError(f"trigger {burst.trigger} has no photon list")
    photons, frame = burst.photons, frame_of(request.curve(burst))
    spans = recorded_spans(photons, cut.detectors, (frame.first, frame.last))
    if not spans:
        raise DataError(f"detectors {cut.detectors} recorded nothing in the fitted window")
    times = _arrivals(photons, cut.detectors, request.channel, spans)
    curve = bin_photons(
        times, np.ones(len(times), int), 1, spans, cut.bin_width or frame.reference_width
    )
    width = frame_of(curve).reference_width
    counts = [len(_arrivals(photons, d, SUMMED, spans)) for d in (cut.detectors, photons.triggered)]
    scale = width / frame.reference_width * max(counts[0], 1) / max(counts[1], 1)
    priors, model = _scaled(request.priors.resolved(frame.first, frame.last), scale), request.model
    if cut.bin_width is not None:
        return fit_curve(curve, model, priors, settings, seed, effort=request.effort)

    first, last = spans[0][0], spans[-1][1]
    finest = min(priors.residual_tau.low, 1 / priors.residual_omega.high)
    probe_gap = max(finest, (last - first) / max(len(times), _LEAST_PROBES))
    likelihood = unbinned_likelihood(times, spans, model, width, probe_gap)
    target = Target(model_space(model, priors, first, last), likelihood)
    problem = Problem(target, model.parameters, likelihood, curve, model, priors)
    fit = solve(problem, settings, seed, request.effort)
    return replace(fit, summary=replace(fit.summary, n_bins=0))


def _arrivals(
    photons: PhotonList, detectors: tuple[int, ...], channel: int, spans: list[Span]
) -> Floats:
    keep = np.isin(photons.detectors, detectors)
    keep &= np.searchsorted(np.ravel(spans), photons.times, "right") % 2 == 1
    return photons.times[keep if channel == SUMMED else keep & (photons.channels == channel)]


def _scaled(priors: Priors, factor: float) -> Priors:
    update = {}
    for name in _IN_COUNTS:
        prior = getattr(priors, name)
        numbers = {key: value * factor for key, value in prior if isinstance(value, int | float)}
        update[name] = prior.model_copy(update=numbers)
    return priors.model_copy(update=update)
