"""Whether taking an echo out leaves a simpler light curve.

If y(t) = S(t) + a·S(t − Δt), then S(t) = y(t) − a·S(t − Δt). A true echo leaves less structure
and no negative flux. Similar pulses inside a longer burst leave new structure, and holes.
"""

import numba
import numpy as np

from grbsearch.core.lightcurve import Bools, Floats
from grbsearch.screen.acf import View

_AMPLITUDES = np.array([0.12, 0.19, 0.3, 0.45, 0.65, 0.9])
_SHIFTS = np.array([0.0, -1.5, 1.5])
_NOISE_SQUARED = 3.0
# The background's level under a burst is known to about this fraction.
_LEVEL_ERROR = 0.005


def best_echo(view: View, lag: float, reach: float, *, strong: bool) -> tuple[float, float, float]:
    """The gain in nats, lag in cells and amplitude of the best echo within `reach` of `lag`.

    The search is more thorough for a `strong` peak of the autocorrelation.
    """
    emitting = np.flatnonzero(view.emitting)
    used = slice(max(emitting[0] - 4, 0), emitting[-1] + int(lag + reach) + 8)
    net, variance = view.net[0, used], view.variance[0, used]
    return _search(net, variance, view.emitting[used] > 0, float(lag), float(reach), strong)


@numba.njit(cache=True)
def _search(
    net: Floats, variance: Floats, emitting: Bools, lag: float, reach: float, strong: bool
) -> tuple[float, float, float]:
    best, amplitude, centre = -np.inf, 0.0, lag
    # A bright echo taken out at a lag that is slightly off looks worse than none.
    for shift in _SHIFTS[: 3 if strong else 1]:
        for trial in _AMPLITUDES[:: 1 if shift == 0 else -2]:
            shifted = max(centre + shift * reach, 1.5)
            gain = _gain(net, variance, emitting, shifted, trial)
            if gain > best:
                best, amplitude, lag = gain, trial, shifted
    factor = 1.25
    for _ in range(3):
        centre = lag
        for trial in (centre - reach, centre + reach):
            gain = _gain(net, variance, emitting, trial, amplitude) if trial >= 1.5 else -np.inf
            if gain > best:
                best, lag = gain, trial
        centre = amplitude
        for trial in (centre / factor, centre * factor):
            allowed = _AMPLITUDES[0] <= trial <= 1.0
            gain = _gain(net, variance, emitting, lag, trial) if allowed else -np.inf
            if gain > best:
                best, amplitude = gain, trial
        if best <= 0:
            break
        reach, factor = reach / 2, np.sqrt(factor)
    return best, lag, amplitude


@numba.njit(cache=True, fastmath=True)
def _gain(net: Floats, variance: Floats, emitting: Bools, lag: float, amplitude: float) -> float:
    n, whole = len(net), int(lag)
    part = lag - whole
    # Running sums of the data, of the data without the echo, and of the latter's variance.
    before, after, noise = np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1)
    source, source_noise = np.zeros(n + 1), np.zeros(n + 1)
    for i in range(n):
        value, spread = net[i], variance[i]
        if i >= whole:
            j = i - whole + 1
            value -= amplitude * ((1 - part) * source[j] + part * source[j - 1])
            spread += amplitude**2 * ((1 - part) * source_noise[j] + part * source_noise[j - 1])
        if emitting[i]:
            source[i + 1], source_noise[i + 1] = value, spread
        before[i + 1] = before[i] + net[i]
        after[i + 1] = after[i] + value
        noise[i + 1] = noise[i] + spread
    gain, box = 0.0, 1
    while 3 * box <= n and box <= 2 * lag:
        stride = max(1, box // 2)
        total = 0.0
        for i in range(max(0, whole - 3 * box), n - 3 * box + 1, stride):
            j, k, end = i + box, i + 2 * box, i + 3 * box
            middle = max(noise[k] - noise[j], 1e-12)
            spread = 0.75 * middle + 0.25 * (noise[end] - noise[i])
            middle += (_LEVEL_ERROR * middle) ** 2
            old = 1.5 * (before[k] - before[j]) - 0.5 * (before[end] - before[i])
            new = 1.5 * (after[k] - after[j]) - 0.5 * (after[end] - after[i])
            floor = _NOISE_SQUARED * spread
            old, new = max(old * old, floor), max(new * new, floor)
            hole = min(after[k] - after[j], 0.0) ** 2 / (3 * _NOISE_SQUARED * middle)
            if old != new or hole > 1:
                total += np.log(old / (new * max(hole, 1.0)))
        gain += 0.5 * total * stride / box
        box *= 2
    return gain
