"""The window, binning and priors of the pulse fits, derived from the spline fit."""

from dataclasses import dataclass

import numpy as np

from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.settings import Prior, Priors, log_uniform
from grbsearch.screen.background import Background
from grbsearch.search.echo_tests import EchoTests

_BINS_IN_CORE = 12
_FEWEST_BINS, _MOST_BINS = 24, 600
# A drift across the window that is this significant gets a linear background.
_DRIFT_SIGMA = 2.0


@dataclass(frozen=True)
class FitSetup:
    """What all the pulse fits of one burst share."""

    source: str
    window: tuple[float, float]
    bin_width: float | None
    channels: tuple[int, ...]
    """Those in which the echo is visible."""
    sloping: bool
    priors: Priors

    def request(self, channel: int, n_pulses: int, *, lensed: bool) -> FitRequest:
        model = Model("fred", n_pulses, lensed, "linear" if self.sloping else "constant")
        return FitRequest(
            self.source, self.window, self.bin_width, channel, model, self.priors, "quick"
        )


def derive_setup(
    source: str, background: Background, tests: EchoTests, stated: Priors
) -> FitSetup | None:
    """None if the pulses are too narrow beside the window for a sampler to find them reliably."""
    (onset, end), core = tests.first_image, tests.core[1] - tests.core[0]
    margin = max(core, 0.2 * (end - onset))
    first = max(onset - margin, float(background.curve.start[0]))
    last = min(end + tests.delay + 2 * margin, float(background.curve.stop[-1]))
    curve = background.curve.window(first, last)
    if curve.n_bins < _FEWEST_BINS:
        return None
    width = min(max(core / _BINS_IN_CORE, (last - first) / _MOST_BINS), core / 4)
    bin_width = width if width > 1.5 * curve.widths.min() else None
    binned = curve if bin_width is None else curve.rebin(bin_width)
    if not _FEWEST_BINS <= binned.n_bins <= 1.5 * _MOST_BINS:
        return None

    inside = (background.curve.centres >= first) & (background.curve.centres <= last)
    rates, reference = background.rates[:, inside], float(np.median(binned.widths))
    total = rates.sum(axis=0)
    drift = np.ptp(total) * np.sqrt((last - first) / (12 * total.mean()))
    peak = float((binned.counts.sum(axis=0) / binned.widths).max()) * reference
    reach = max(0.3 * tests.delay, 5 * tests.delay_err)
    derived = Priors(
        background=log_uniform(0.3 * rates.min() * reference, 3 * total.max() * reference),
        start=Prior(low=first - margin, high=last),
        # The paper's five decades, placed for this burst's brightness.
        amplitude=log_uniform(peak * 10**-3.5, peak * 10**1.5),
        tau=log_uniform(core / 1e3, core * 1e3),
        delay=Prior(low=max(tests.delay - reach, 0.3 * tests.delay), high=tests.delay + reach),
        echo_amplitude=Prior(low=0.08, high=1.4),
    )
    overrides = {name: getattr(stated, name) for name in stated.model_fields_set}
    sloping = bool(drift > _DRIFT_SIGMA)
    priors = derived.model_copy(update=overrides).resolved(first, last)
    return FitSetup(source, (first, last), bin_width, tests.channels, sloping, priors)
