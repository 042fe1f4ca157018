"""The pulse shapes. A new one gets its functions here, and a line in each switch at the end.

A shape has up to four parts, and every pulse's parameters begin with its start and amplitude:

- `prepare` turns parameters into constants, and gives the times after the start between which
  the pulse is within a factor e^depth of its peak. Nothing is computed outside them.
- `exponents` writes ln of the pulse over its peak, for a range of times. Short loops, one after
  another, keep the processor busier than one long one.
- `encode` and `decode` map to and from coordinates that the data measure separately, such as
  the time of the rise and the width. They only make sampling easier, and may be left out.
"""

import math

from grbsearch.fit import simd
from grbsearch.fit.kernel import single
from grbsearch.fit.lean import helper
from grbsearch.fit.native import Pointer
from grbsearch.fit.simd import LANES

FRED, FREDX = range(2)
CODES = {"fred": FRED, "fredx": FREDX}
REPLACED = {"fred": ("start", "tau"), "fredx": ("start", "tau", "xi")}
"""The parameters that each shape's `encode` replaces."""

_START, _AMPLITUDE, _TAU, _XI, _GAMMA, _NU = range(6)
_HALF = math.log(2)
_JUST_STARTED = 1e-100


@helper
def _fred_edges(xi: float, depth: float) -> tuple[float, float]:
    """The two roots y of ξ(y + 1/y − 2) = depth."""
    half = 0.5 * depth / xi
    late = 1 + half + math.sqrt(half * (half + 2))
    return 1 / late, late


@helper
def _fred_prepare(pulse: Pointer, constants: Pointer, depth: float) -> tuple[float, float]:
    tau, xi = pulse[_TAU], pulse[_XI]
    constants[0], constants[1] = tau, -xi / tau
    early, late = _fred_edges(xi, depth)
    return tau * early, tau * late


@helper
def _fred_exponents(
    times: Pointer, start: float, constants: Pointer, values: Pointer, size: int
) -> None:
    """−ξ(x/τ + τ/x − 2)"""
    tau, steepness = constants[0], constants[1]
    for i in range(0, size, LANES):
        age = simd.maximum(simd.load(times, i) - start, _JUST_STARTED)
        simd.store(values, i, steepness * (age - tau) * (age - tau) / age)


@helper
def _fred_encode(pulse: Pointer, point: Pointer, reach: float) -> None:
    early, late = _fred_edges(pulse[_XI], _HALF)
    point[_START] = pulse[_START] + min(pulse[_TAU] * early, reach)
    point[_TAU] = math.log(pulse[_TAU] * (late - early))


@helper
def _fred_decode(point: Pointer, pulse: Pointer, reach: float) -> float:
    early, late = _fred_edges(pulse[_XI], _HALF)
    pulse[_TAU] = math.exp(point[_TAU]) / (late - early)
    pulse[_START] = point[_START] - min(pulse[_TAU] * early, reach)
    return pulse[_TAU]


# With y the time after the start over that of the peak, the logarithm of a FRED-X pulse is
# −K((y^γ − 1)/γ + (y^−ν − 1)/ν). K, its sharpness, spans too many decades for anything but ln K.


@helper
def _fredx_peak(ln_xi: float, gamma: float, nu: float, ln_nu_over_gamma: float) -> float:
    """ln(the peak's time after the start / τ)"""
    return (ln_nu_over_gamma + (nu - gamma) * ln_xi) / (gamma + nu)


@helper
def _fredx_extent(ln_k: float, k: float, own: float, other: float, depth: float) -> float:
    """An upper bound on |ln y| at a depth, on the side of the peak whose exponent is `own`."""
    # The side's own term alone gives e^z − 1 − z ≤ excess, with z = own·|ln y|.
    if ln_k < -40:
        return (math.log(1 + own * depth) - ln_k) / own
    excess = own * depth / k
    # The other term is never below −K/other.
    return math.log(1 + excess + min(math.sqrt(2 * excess), own / other)) / own


@helper
def _fredx_prepare(pulse: Pointer, constants: Pointer, depth: float) -> tuple[float, float]:
    ln_xi, gamma, nu = math.log(pulse[_XI]), pulse[_GAMMA], pulse[_NU]
    ln_gamma, ln_nu = math.log(gamma), math.log(nu)
    ln_peak = _fredx_peak(ln_xi, gamma, nu, ln_nu - ln_gamma)
    # Beyond this the pulse is far narrower than any bin, and rounding would swamp its profile.
    ln_k = min(ln_gamma + gamma * (ln_xi + ln_peak), 25.0)
    ln_peak += math.log(pulse[_TAU])
    k = math.exp(ln_k)
    constants[0], constants[1], constants[2] = ln_peak, gamma, nu
    constants[3], constants[4], constants[5] = ln_k - ln_gamma, ln_k - ln_nu, k / gamma + k / nu
    return (
        math.exp(ln_peak - _fredx_extent(ln_k, k, nu, gamma, depth)),
        math.exp(ln_peak + _fredx_extent(ln_k, k, gamma, nu, depth)),
    )


@helper
def _fredx_exponents(
    times: Pointer, start: float, constants: Pointer, values: Pointer, size: int, rough: bool
) -> None:
    """−(ξx/τ)^γ − (ξτ/x)^ν, less its maximum"""
    # The terms of a sharp pulse are large, and all but cancel.
    rough &= constants[5] * (1 + constants[1] + constants[2]) < 500
    for i in range(0, size, LANES):
        age = simd.maximum(simd.load(times, i) - start, _JUST_STARTED)
        simd.store(values, i, single.log(age, rough) - constants[0])
    for i in range(0, size, LANES):
        ln_y = simd.load(values, i)
        decay = single.exp(constants[3] + constants[1] * ln_y, rough)
        rise = single.exp(constants[4] - constants[2] * ln_y, rough)
        exponent = simd.minimum(constants[5] - decay - rise, 0.0)
        simd.store(values, i, simd.if_positive(simd.load(times, i) - start, exponent, -math.inf))


@helper
def _fredx_outline(ln_k: float, gamma: float, nu: float) -> tuple[float, float]:
    """Roughly the half-maximum rise time and width, in units of the peak's time."""
    excess = _HALF * math.exp(-min(max(ln_k, -40.0), 10.0))
    excess += math.sqrt(2 * excess / (gamma + nu))
    early = math.exp(-math.log(1 + nu * excess) / nu)
    late = math.exp(min(math.log(1 + gamma * excess) / gamma, 10.0))
    return early, late - early


@helper
def _fredx_encode(pulse: Pointer, point: Pointer, reach: float) -> None:
    ln_xi, gamma, nu = math.log(pulse[_XI]), pulse[_GAMMA], pulse[_NU]
    ln_peak = _fredx_peak(ln_xi, gamma, nu, math.log(nu / gamma))
    ln_k = math.log(gamma) + gamma * (ln_xi + ln_peak)
    early, width = _fredx_outline(ln_k, gamma, nu)
    peak = pulse[_TAU] * math.exp(min(max(ln_peak, -50.0), 50.0))
    point[_START] = pulse[_START] + min(peak * early, reach)
    point[_TAU] = math.log(peak * width)
    point[_XI] = ln_k + math.log(gamma + nu)


@helper
def _fredx_decode(point: Pointer, pulse: Pointer, reach: float) -> float:
    gamma, nu = pulse[_GAMMA], pulse[_NU]
    ln_k = point[_XI] - math.log(gamma + nu)
    stretch = (gamma + nu) / (2 * gamma * nu)
    ln_gamma, ln_nu = math.log(gamma), math.log(nu)
    ln_xi = stretch * ln_k - ln_gamma / (2 * gamma) - ln_nu / (2 * nu)
    ln_peak = _fredx_peak(ln_xi, gamma, nu, ln_nu - ln_gamma)
    early, width = _fredx_outline(ln_k, gamma, nu)
    peak = math.exp(point[_TAU]) / width
    pulse[_XI] = math.exp(ln_xi)
    pulse[_TAU] = peak * math.exp(-min(max(ln_peak, -50.0), 50.0))
    pulse[_START] = point[_START] - min(peak * early, reach)
    return pulse[_TAU] * pulse[_XI] * stretch


@helper
def residual(
    times: Pointer, delay: float, parameters: Pointer, values: Pointer, size: int, rough: bool
) -> None:
    """Write exp(−((t − Δ)/τ)²) cos(ωt + φ) at t = `times` − `delay`, from (Δ, A, τ, ω, φ)."""
    centre, curvature = parameters[0] + delay, -1 / (parameters[2] * parameters[2])
    omega, phase = parameters[3], parameters[4] - parameters[3] * delay
    for i in range(0, size, LANES):
        offset = simd.load(times, i) - centre
        simd.store(values, i, single.exp(offset * offset * curvature, rough))
    for i in range(0, size, LANES):
        wave = single.cos(simd.load(times, i) * omega + phase, rough)
        simd.store(values, i, simd.load(values, i) * wave)


@helper
def prepare(code: int, pulse: Pointer, constants: Pointer, depth: float) -> tuple[float, float]:
    if code == FRED:
        return _fred_prepare(pulse, constants, depth)
    return _fredx_prepare(pulse, constants, depth)


@helper
def profile(
    code: int,
    times: Pointer,
    start: float,
    constants: Pointer,
    values: Pointer,
    size: int,
    rough: bool,
) -> None:
    """Write the pulse over its peak at `size` times, a whole number of vectors."""
    if code == FRED:
        _fred_exponents(times, start, constants, values, size)
    else:
        _fredx_exponents(times, start, constants, values, size, rough)
    for i in range(0, size, LANES):
        simd.store(values, i, single.exp(simd.load(values, i), rough))


@helper
def encode(code: int, pulse: Pointer, point: Pointer, reach: float) -> None:
    """Write the coordinates of `REPLACED`. The first lies at most `reach` after the start."""
    if code == FRED:
        _fred_encode(pulse, point, reach)
    elif code == FREDX:
        _fredx_encode(pulse, point, reach)


@helper
def decode(code: int, point: Pointer, pulse: Pointer, reach: float) -> float:
    """Undo `encode`, given the other parameters. Returns |∂parameters/∂coordinates|."""
    if code == FRED:
        return _fred_decode(point, pulse, reach)
    if code == FREDX:
        return _fredx_decode(point, pulse, reach)
    return 1.0
