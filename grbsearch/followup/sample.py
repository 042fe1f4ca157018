"""A fair sample of bursts to learn priors from, and the pulse fits of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.core.seeds import derive_seed
from grbsearch.fit.kernel.grid import frame_of
from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.settings import Prior, Priors
from grbsearch.followup.settings import SampleSettings
from grbsearch.screen.background import Background, estimate_background

_LEAST_SIGMA = 7.0
_MARGIN, _LEAST_MARGIN_BINS = 0.5, 8
_BINS = 200
_DRIFT_SIGMA = 2.0
# A further pulse must gain this much ln Z, or it may only be patching the shape of another.
_PRICE_OF_A_PULSE = 5.0
_FIT_P = 1e-3


@dataclass(frozen=True)
class Outline:
    """The fits to make of one burst, from one pulse up. None if no emission was found."""

    requests: tuple[FitRequest, ...] = ()


def draw_sample(triggers: Iterable[int], count: int, seed: int) -> list[int]:
    """At random, and so that a larger sample holds every smaller one."""
    return sorted(sorted(triggers, key=lambda t: derive_seed(seed, "sample", t))[:count])


def outline_burst(burst: Burst, settings: SampleSettings) -> Outline:
    """Cover all the emission, on the light curve that has the most bins across it."""
    choices = []
    for source, curve in burst.curves.items():
        background = estimate_background(curve)
        if background is not None and (window := _window(background)):
            bins = min(background.curve.window(*window).n_bins, _BINS)
            choices.append((bins, float(curve.stop[-1]), source, background, window))
    if not choices:
        return Outline()
    *_, source, background, (first, last) = max(choices, key=lambda choice: choice[:2])
    width = (last - first) / _BINS
    binned = FitRequest(source, (first, last), width).curve(burst)
    if binned.valid.sum() < 2 * _LEAST_MARGIN_BINS:
        return Outline()

    reference, centres = frame_of(binned).reference_width, background.curve.centres
    rates = background.rates[:, (centres >= first) & (centres <= last)].sum(axis=0)
    sloping = np.ptp(rates) * np.sqrt((last - first) / (12 * rates.mean())) > _DRIFT_SIGMA
    peak = float((binned.counts[0] / binned.widths).max()) * reference
    ranges = {
        "background": (0.3 * rates.min() * reference, 3 * rates.max() * reference),
        "amplitude": (1e-3 * peak, 30 * peak),
        "tau": (1e-5 * (last - first), 10 * (last - first)),
    }
    priors = Priors(
        start=Prior(low=1.5 * first - 0.5 * last, high=last),
        **{name: Prior(kind="log_uniform", low=a, high=b) for name, (a, b) in ranges.items()},
    )
    models = [
        Model(settings.shape, n_pulses, False, "linear" if sloping else "constant")
        for n_pulses in range(1, settings.max_pulses + 1)
    ]
    return Outline(
        tuple(FitRequest(source, (first, last), width, SUMMED, m, priors, "quick") for m in models)
    )


def choose_count(fits: Mapping[int, tuple[float, float, bool]]) -> tuple[int, str]:
    """From each number of pulses' (ln Z, goodness of fit, reliability), the number to believe.

    With it comes the reason why nothing can be learned from the burst, if that is so.
    """
    best = max(fits, key=lambda count: fits[count][0] - _PRICE_OF_A_PULSE * count)
    _, gof_p, reliable = fits[best]
    if gof_p < _FIT_P:
        return best, "no model that was tried fits it"
    return best, "" if reliable else "its fit is unreliable"


def _window(background: Background) -> tuple[float, float] | None:
    episodes = [episode for episode in background.episodes if episode.significance > _LEAST_SIGMA]
    if not episodes:
        return None
    first, last, curve = episodes[0].start, episodes[-1].stop, background.curve
    width = float(np.median(curve.window(first, last).widths))
    margin = max(_MARGIN * (last - first), _LEAST_MARGIN_BINS * width)
    return max(first - margin, float(curve.start[0])), min(last + margin, float(curve.stop[-1]))
