"""Telling from their light curves which detectors saw a burst."""

from collections.abc import Iterable, Mapping

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Floats, LightCurve

_STEP = 0.064
# In steps from the trigger: where the burst is looked for, and for how long at a time.
_FIRST, _LAST = -64, 320
_LENGTHS = (1, 4, 16, 64)
# In seconds. The background is taken close by, so that its drift does not matter.
_BEFORE = (-30.0, -4.096)
_MOST = 6


class Excesses:
    """Each detector's excess in the stretch near the trigger where the burst is plainest."""

    def __init__(self, curves: Mapping[str, LightCurve]) -> None:
        self._detectors = list(curves)
        excess, background = np.stack([_running_totals(curve) for curve in curves.values()], axis=1)
        signal, noise = (
            np.hstack([totals[:, n:] - totals[:, :-n] for n in _LENGTHS])
            for totals in (excess, background)
        )
        sigmas = signal / np.sqrt(noise + 1)
        # As on board, two detectors must agree, so that one's particle spike does not decide.
        best = np.sort(sigmas, axis=0)[-2:][0].argmax()
        self._signal = dict(zip(curves, signal[:, best], strict=True))
        self._noise = dict(zip(curves, noise[:, best], strict=True))

    def significance(self, detectors: Iterable[str]) -> float:
        """Of their sum, in standard deviations of the background."""
        signal, noise = np.sum([(self._signal[d], self._noise[d]) for d in detectors], axis=0)
        return float(signal / np.sqrt(noise + 1))

    def best(self) -> tuple[str, ...]:
        """The brightest detectors, as many as make their sum most significant."""
        ranked = sorted(self._detectors, key=lambda detector: -self.significance([detector]))
        sets = (ranked[: n + 1] for n in range(min(len(ranked), _MOST)))
        return tuple(sorted(max(sets, key=self.significance)))


def _running_totals(curve: LightCurve) -> tuple[Floats, Floats]:
    """The excess and the background that have gathered by each step."""
    summed = curve.channel(SUMMED)
    counts, exposure = summed.counts[0], summed.widths * summed.valid[0]
    before = (curve.start >= _BEFORE[0]) & (curve.stop <= _BEFORE[1]) & summed.valid[0]
    quiet = before if before.any() else slice(None)
    background = exposure * counts[quiet].sum() / max(exposure[quiet].sum(), _STEP)
    times = _STEP * np.arange(_FIRST, _LAST + 1)
    return (
        np.interp(times, curve.stop, np.cumsum(counts - background)),
        np.interp(times, curve.stop, np.cumsum(background)),
    )
