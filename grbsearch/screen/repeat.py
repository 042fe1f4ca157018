"""The strongest repeat that the eye would pick out, whether or not it is an echo."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from grbsearch.core.constants import BRIGHTEST_SIBLING, FAINTEST_ECHO
from grbsearch.core.lightcurve import Floats
from grbsearch.screen.arrays import prominences, running_sum
from grbsearch.screen.record import Record

_CELLS = 1024
_CLEAR_SIGMA = 5.0
# A repeat looks like one if the autocorrelation dips by this share before it, and the two are this
# alike.
_DISTINCT, _ALIKE = 0.25, 0.85


@dataclass(frozen=True)
class LookAlike:
    """The later stretch as a multiple of the earlier one, with counting errors."""

    delay: float
    delay_err: float
    amplitude: float
    amplitude_err: float
    convincing: bool


def strongest_repeat(
    record: Record, resolution: float, near: tuple[float, float] | None = None
) -> LookAlike | None:
    """The most prominent peak of the plain autocorrelation, of all or of those `near` a delay."""
    first, last = record.first, record.last
    step = max(record.finest, (last - first) / _CELLS)
    margin = 2 * (step + resolution)
    edges = np.arange(first - margin, last + margin + step, step)
    net, variance = (
        np.diff(np.interp(edges, record.edges, running_sum(row)))
        for row in (record.net[0], record.variance[0])
    )
    # Smoothing is only against noise: more of it would merge a bright pair, and shift its peak.
    blur = np.clip(record.scales[record.structure.argmax()], resolution / 4, resolution) / 2
    smooth = ndimage.gaussian_filter1d(net, max(blur / step, 0.3), mode="constant")
    acf = fft.irfft(np.abs(fft.rfft(smooth, 2 * len(net))) ** 2)[: len(net)]
    tops, heights = prominences(acf)
    if near is not None:
        inside = ((tops + 0.5) * step >= near[0]) & ((tops - 0.5) * step <= near[1])
        # A stated delay is compared even where it is no peak.
        tops, heights = np.r_[tops[inside], round(sum(near) / 2 / step)], np.r_[heights[inside], 0]
        if not 0 < tops[heights.argmax()] < len(net) - 1:
            return None
    elif not heights.max(initial=0) > _CLEAR_SIGMA * np.sqrt(smooth**2 @ variance):
        return None
    top, height = int(tops[heights.argmax()]), heights.max()
    bend = acf[top - 1] + acf[top + 1] - 2 * acf[top]
    lag = top + (np.clip((acf[top - 1] - acf[top + 1]) / (2 * bend), -0.5, 0.5) if bend < 0 else 0)
    index = np.arange(len(net))
    later, later_variance = (
        np.interp(index + lag, index, row, right=0) for row in (smooth, variance)
    )
    centre = int((smooth * later).argmax())
    # Pulses decay more slowly than they rise.
    window = slice(max(0, centre - int(0.35 * lag)), centre + 1 + int(0.65 * lag))
    return _compared(
        smooth[window],
        later[window],
        variance[window],
        later_variance[window],
        float(lag),
        step,
        height > _DISTINCT * acf[top],
    )


def _compared(
    early: Floats,
    late: Floats,
    early_variance: Floats,
    late_variance: Floats,
    lag: float,
    step: float,
    distinct: bool,
) -> LookAlike | None:
    if not early @ late > 0:
        return None
    amplitude = float(early @ late / (early @ early))
    variance, slopes = late_variance + amplitude**2 * early_variance, np.diff(early, prepend=0)
    return LookAlike(
        delay=lag * step,
        delay_err=step
        * min(float(np.sqrt(slopes**2 @ variance) / (amplitude * slopes @ slopes)), lag / 4),
        amplitude=amplitude,
        amplitude_err=float(np.sqrt(early**2 @ variance) / (early @ early)),
        convincing=bool(
            distinct
            and FAINTEST_ECHO < amplitude < BRIGHTEST_SIBLING
            and amplitude * np.sqrt(early @ early / (late @ late)) > _ALIKE
        ),
    )
