"""One burst with the fits behind its verdict: all that its figures need."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isfinite

import numpy as np
from scipy.special import ndtri

from grbsearch.core.lightcurve import SUMMED, Burst, Floats, LightCurve
from grbsearch.fit.combine import Combination, combine_channels
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.instruments import instrument_of
from grbsearch.report.words import burst_title
from grbsearch.screen.background import Background, estimate_background
from grbsearch.screen.result import ScreenResult
from grbsearch.search.decision import FREE_FORM, Decision

MOST_CHANNELS = 8
"""The most channels that get a panel or a curve of their own."""

_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class ChannelFit:
    request: FitRequest
    result: FitResult


@dataclass(frozen=True, eq=False)
class Case:
    burst: Burst
    decision: Decision
    screen: ScreenResult | None
    summaries: Mapping[FitRequest, FitSummary]
    load_fit: Callable[[FitRequest], FitResult]
    hand_set: bool = False

    @property
    def title(self) -> str:
        return burst_title(self.burst.trigger, self.burst.name)

    @cached_property
    def lens(self) -> dict[int, ChannelFit]:
        """The best lens model's fit of each channel. Empty if no pulses were fitted."""
        requests = best_requests(self.decision, self.summaries, lensed=True)
        return {r.channel: ChannelFit(r, self.load_fit(r)) for r in requests}

    @cached_property
    def null(self) -> dict[int, FitRequest]:
        requests = best_requests(self.decision, self.summaries, lensed=False)
        return {request.channel: request for request in requests}

    @property
    def clearest_channel(self) -> int:
        """The fitted channel that measures the echo's amplitude best."""
        return min(self.lens, key=lambda c: self.lens[c].result.samples["echo_amplitude"].std())

    @property
    def fits_decided(self) -> bool:
        return self.decision.method != FREE_FORM and bool(self.lens)

    @property
    def source(self) -> str:
        named = self.decision.source or (self.screen.paper_source if self.screen else "")
        return named or next(iter(self.burst.curves))

    @property
    def curve(self) -> LightCurve:
        return self.burst.curves[self.source]

    @property
    def window(self) -> tuple[float, float]:
        """The stretch that was judged, or failing that the one that was screened."""
        if np.isfinite(self.decision.window).all():
            return self.decision.window
        if self.screen and np.isfinite(self.screen.paper_window).all():
            return self.screen.paper_window
        return float(self.curve.start[0]), float(self.curve.stop[-1])

    @cached_property
    def background(self) -> Background | None:
        return estimate_background(self.curve, instrument_of(self.burst).drifts)

    @property
    def has_echo(self) -> bool:
        """Whether a delay and a flux ratio were measured."""
        return isfinite(self.decision.delay.value) and isfinite(self.decision.flux_ratio.value)

    @property
    def may_be_lensed(self) -> bool:
        """Any other repeat is shown so that it can be seen, but has no lens to weigh."""
        return self.has_echo and self.decision.verdict in ("candidate", "inconclusive")

    @cached_property
    def _combination(self) -> Combination | None:
        fits = [fit.result for fit in self.lens.values()]
        return combine_channels(fits) if self.fits_decided and self.hand_set else None

    @property
    def ranges_from_fits(self) -> bool:
        """False too if the channels' posteriors do not overlap, when their product is a guess."""
        return self._combination is not None and self._combination.consistent

    @property
    def channels_apart(self) -> bool:
        """Whether there is a posterior for each of several channels."""
        return self.fits_decided and len(self.lens) > 1

    @cached_property
    def echo_samples(self) -> tuple[Floats, Floats] | None:
        """Delays and flux ratios from the posterior behind the reported ranges."""
        if self._combination and self.ranges_from_fits:
            return self._combination.delay_samples, self._combination.flux_ratio_samples
        if self.hand_set:
            return None
        delay, ratio = self.decision.delay, self.decision.flux_ratio
        if not np.isfinite([delay.lower, delay.upper, ratio.value, ratio.lower]).all():
            return None
        # The statistic's errors are Gaussian in the delay and in ln r.
        normal = np.random.default_rng(0).standard_normal((2, _DRAWS)) / ndtri(0.95)
        spread = np.log(
            np.where(normal[1] > 0, ratio.upper / ratio.value, ratio.value / ratio.lower)
        )
        return delay.value + normal[0] * (delay.upper - delay.lower) / 2, ratio.value * np.exp(
            normal[1] * spread
        )

    def channel_name(self, channel: int) -> str:
        if channel == SUMMED:
            return "all channels"
        edges = self.curve.energy_edges or instrument_of(self.burst).bands
        known = len(edges) == self.curve.n_channels + 1
        return f"channel {channel}" + (
            f", {edges[channel - 1]:.0f}–{edges[channel]:.0f} keV" if known else ""
        )


def best_requests(
    decision: Decision, summaries: Mapping[FitRequest, FitSummary], *, lensed: bool
) -> list[FitRequest]:
    """The fits, one for each channel, of the model that stands for the lens or for the null.

    Evidences compare only on the same data, so the data that were judged come first.
    """
    decided = decision.lens_model if lensed else decision.null_model
    groups: dict[object, list[FitRequest]] = defaultdict(list)
    for r in summaries:
        if r.model.lensed == lensed and decided in (None, r.model):
            data = (r.source, r.window, r.bin_width, r.channel == SUMMED)
            groups[data, r.model, r.effort].append(r)

    def merit(group: list[FitRequest]) -> tuple[object, ...]:
        first = group[0]
        return (
            (first.source, first.window) == (decision.source, decision.window),
            {request.channel for request in group} == (set(decision.ln_bf_by_channel) or {SUMMED}),
            first.bin_width == decision.bin_width,
            len(group),
            first.effort == "full",
            sum(summaries[request].ln_z for request in group),
        )

    return sorted(max(groups.values(), key=merit, default=[]), key=lambda r: r.channel)
