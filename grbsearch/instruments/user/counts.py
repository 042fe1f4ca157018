"""The raw Poisson counts behind a table's values. Values that have none are refused."""

from collections.abc import Mapping

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.instruments.batse.bfits import MAX_COUNT
from grbsearch.instruments.user.channels import follows
from grbsearch.instruments.user.scatter import not_counts, variance_ratio


def raw_counts(
    values: Floats,
    companions: Mapping[str, Floats],
    durations: list[Floats],
    *,
    is_rate: bool,
    altered: str,
) -> tuple[Floats, str]:
    """Whole numbers in the shape of `values`, (bins, channels), and how they were found.

    `durations` are the times that a rate may be an average over, and `altered` is what the file
    says was done to the values. Cells that are NaN stay so.
    """
    counts, how = _stated(values, durations, is_rate)
    errors = companions.get("error")
    hidden = {}
    if errors is not None:
        hidden = {
            "the errors squared": [errors**2, *((errors * time) ** 2 for time in durations)],
            "(value / error)²": [np.where(values == 0, 0, values / errors) ** 2],
        }
    if "background" in companions and (altered or counts is None):
        gross = values + companions["background"]
        hidden["value + background"] = [gross, *(gross * time for time in durations)]
    for source, candidates in hidden.items():
        for candidate in candidates:
            found = _whole(np.where(np.isnan(values), np.nan, candidate))
            if found is not None and _is_hidden(found, values, counts):
                return found, f"the values are not raw counts, but {source} are, and are used"

    if altered:
        raise not_counts(f"the values are {altered}, so are not Poisson counts")
    if counts is None:
        raise _refusal(values * durations[0] if is_rate else values, is_rate)
    if errors is not None:
        _check_errors(counts, errors * durations[0] if how.startswith("rates") else errors)
    return counts, how


def _stated(values: Floats, durations: list[Floats], is_rate: bool) -> tuple[Floats | None, str]:
    """The values as rates or as counts. Their name decides only where both would fit."""
    as_counts = _whole(values, slack=1e-4)
    for time in durations:
        if (counts := _whole(values * time)) is not None:
            is_telling = as_counts is None or np.nanmax(time) < 0.6
            if is_rate or (is_telling and _distinct(counts) >= 8):
                return counts, "rates are turned into counts, as rate × time is always whole"
    if as_counts is None or not is_rate:
        return as_counts, ""
    if all(0.8 < variance_ratio(row[~np.isnan(row)]) < 1.25 for row in as_counts.T):
        return as_counts, "the values are called rates, but scatter as counts, and are used as such"
    return None, ""


def _whole(values: Floats, slack: float = 0.25) -> Floats | None:
    """`values` freed of a file's rounding, if they are counts but for that."""
    known = values[~np.isnan(values)]
    counts = np.rint(known)
    worst = np.abs(miss := known - counts).max(initial=0)
    if not (worst <= slack and 0 <= counts.min(initial=0) <= counts.max(initial=-1) <= MAX_COUNT):
        return None
    # Chance puts one value in ten within 0.05 of a whole number, and one in two within 0.25.
    is_sure = worst <= 0.05 or (abs(miss.mean()) < 0.02 and _distinct(counts) >= 30)
    return np.rint(values) if is_sure and (counts.any() or not worst) else None


def _distinct(counts: Floats) -> int:
    return len(np.unique(counts[~np.isnan(counts)]))


def _is_hidden(found: Floats, values: Floats, counts: Floats | None) -> bool:
    """Errors that are rounded, scaled or just the roots of the values hide no counts."""
    whole = np.nan_to_num(found).astype(np.int64)
    is_plain = np.gcd.reduce(whole, axis=None) == 1 and (np.sqrt(whole) % 1).any()
    shifts = [np.nanmedian(found - other) for other in (values, counts) if other is not None]
    return bool(is_plain and np.abs(shifts).min() > 1.5 and follows(found, values))


def _refusal(values: Floats, is_rate: bool) -> DataError:
    miss = np.nan_to_num(np.abs(values - np.rint(values)))
    causes = "a flux, or was corrected, background-subtracted or rounded too far"
    faults = (
        (values < 0, "is negative, so a background was subtracted"),
        (values > MAX_COUNT, f"is above the limit of {MAX_COUNT:,}"),
        (miss >= min(0.05, miss.max()), f"is not a whole number, so it is {causes}"),
    )
    wrong, cause = next(fault for fault in faults if fault[0].any())
    row, channel = np.argwhere(wrong)[0]
    what = "rate × width" if is_rate else "the value"
    return not_counts(
        f"in row {row + 1} of channel {channel + 1}, {what} ({values[row, channel]:g}) {cause}"
    )


def _check_errors(counts: Floats, errors: Floats) -> None:
    rows = (counts >= 10).all(axis=1) & np.isfinite(errors).all(axis=1)
    if errors[rows].any():
        ratio = np.median((errors[rows] ** 2).sum(axis=1) / counts[rows].sum(axis=1))
        # Gehrels' approximation gives 1.8 at ten counts.
        if not 0.7 < ratio < 2.0:
            raise not_counts(
                f"the errors are {np.sqrt(ratio):.2g} times those of Poisson counts, so the values "
                "were scaled or background-subtracted"
            )
