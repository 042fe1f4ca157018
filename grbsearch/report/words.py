"""Numbers and names as a reader wants them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10, nan
from typing import Any

from grbsearch.core.interval import Interval
from grbsearch.fit.model import Model

MISSING = "–"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SHAPES = {"fred": "FRED", "fredx": "FRED-X"}


@dataclass(frozen=True)
class TextTable:
    """A small table of the page. `flagged` holds the indices of rows that need attention."""

    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    note: str = ""
    flagged: frozenset[int] = frozenset()


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant figures, with a power of ten if very large or small."""
    if value is None or not isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(exponent) < 4:
        return fixed(float(f"{mantissa}e{exponent}"), max(0, digits - 1 - int(exponent)))
    return f"{mantissa.replace('-', '−')}×{power_of_ten(int(exponent))}"


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def fixed(value: float | None, decimals: int = 1) -> str:
    if value is None or not isfinite(value):
        return MISSING
    return f"{value:z.{decimals}f}".replace("-", "−")


def probability(value: float | None) -> str:
    """A p-value of zero is an underflow, never a certainty."""
    return f"< {power_of_ten(-300)}" if value is not None and value < 1e-300 else number(value, 2)


def with_bound(value: float | None, upper: float | None, extrapolated: bool = False) -> str:
    if number(value) == MISSING:
        return MISSING
    return (
        f"{probability(value)} ({'extrapolated; ' * extrapolated}under {probability(upper)} at 95%)"
    )


def with_error(value: float | None, error: float | None, decimals: int = 2) -> str:
    known = MISSING not in (fixed(value), fixed(error))
    return fixed(value, decimals) + (f" ± {fixed(error, decimals)}" if known else "")


def interval(estimate: Interval | Mapping[str, Any]) -> str:
    """The value and its range, with enough figures to tell the ends apart."""
    if not isinstance(estimate, Interval):
        estimate = Interval(**{end: nan if x is None else x for end, x in estimate.items()})
    value, width = estimate.value, estimate.upper - estimate.lower
    if not (isfinite(value) and isfinite(width)):
        return number(value)
    needed = floor(log10(abs(value))) - floor(log10(width)) + 2 if value and width > 0 else 3
    digits = min(max(needed, 2), 7)
    lower, upper = number(estimate.lower, digits), number(estimate.upper, digits)
    return f"{number(value, digits)} ({lower} to {upper})"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def burst_title(trigger: int, name: str) -> str:
    if name and not trigger:
        return name
    return f"{name} (trigger {trigger})" if name else f"Trigger {trigger}"


def model_name(model: Model) -> str:
    pulses = count(model.n_pulses, f"{_SHAPES[model.pulse]} pulse")
    residual = " with residual" if model.n_residuals else ""
    return f"{'lens' if model.lensed else 'null'}: {pulses}{residual}"


def sentence(text: str) -> str:
    """A reason, which is written to follow a colon, on its own."""
    text = text.strip()
    opening = text[:1] if text.startswith("ln ") else text[:1].upper()
    return opening + text[1:] + ("" if text.endswith(".") else ".")
