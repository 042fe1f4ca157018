"""A table of numbers from any kind of file, and what its column names mean."""

import re
from dataclasses import dataclass, field
from typing import Any

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.core.photons import MAX_BINS

MAX_COLUMNS = 1024
MAX_CELLS = 16_000_000

_TIME = "(?:t|time|times|met|mjd|bin|timebin|tbin)"
_ROLES = {
    "start": rf"{_TIME}?(?:start|begin)(?:time)?|{_TIME}(?:lo|low|min|left|0|1|i)",
    "stop": rf"{_TIME}?(?:stop|end)(?:time)?|{_TIME}(?:hi|high|max|right|2|f)",
    "centre": rf"{_TIME}?(?:cent(?:re|er|roid)|mid)(?:time)?",
    "time": r"t|times?|met|mjd|seconds|(?:t|time)(?:t0|rel|(?:since|from|after)(?:trigger|t0))",
    "width": rf"{_TIME}?(?:width|size)|timedel|dt|deltat|duration",
    "exposure": r"exposure|livetime",
    "fraction": r"fracexp",
    "valid": r"valid|good",
    "bad": r"quality|flags?|bad",
    "channel": r"channel|chan|band",
    "index": r"|index|row|bin|id|no|unnamed\d*|trigger",
}
# These are looked for among the words of a name, in this order.
_WORD_ROLES = {
    "error": r"e|err|errs|errors?|sigma|unc|uncertainty|std|\w+err(?:or)?",
    "net": r"net|sub|subtracted|(?:bkg|bg|bk|background)sub\w*|excess|corr|corrected",
    "background": r"bkg|bg|back|backv|backe|background|model|fit",
    "flux": r"flux|fluence|luminosity",
    "rate": r"rates?|cps|countrate",
    "counts": r"counts?|cts|cnts?|totcounts|photons|ch|chan|channel|band",
}
_TOTAL = re.compile(r"tot|total|totcounts|sum|summed|all")
_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*")
_UNIT_SUFFIX = re.compile(r"(.*[^_ ])[_ /]+(s|sec|ms|us)", re.IGNORECASE)
_PER_SECOND = re.compile(r"/\s*s(ec(ond)?)?\b|\bs\s*(\^|\*\*)?\(?(-1|⁻¹)|per[ _]s|\bhz\b|\bcps\b")


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `values` is NaN where a cell is empty, and may have a second axis of channels."""

    name: str
    values: Floats
    unit: str = ""

    @property
    def role(self) -> str:
        role = role_of(self.name)
        per_second = _PER_SECOND.search(f"{self.name} {self.unit}".lower())
        return "rate" if per_second and role in ("counts", "unknown") else role

    @property
    def is_total(self) -> bool:
        return any(map(_TOTAL.fullmatch, _words(self.name)))

    @property
    def stated_unit(self) -> str:
        """The unit given by the file or, failing that, in the name, as in "time (ms)"."""
        return (self.unit or _split_unit(self.name)[1]).strip()


@dataclass(frozen=True)
class Sheet:
    columns: list[Column]
    keywords: dict[str, Any] = field(default_factory=dict)
    """The header of a FITS or ECSV table, with upper-case keys."""

    def with_role(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def one(self, role: str) -> Column | None:
        """The only column with this role, if there is one."""
        found = self.with_role(role)
        if len(found) > 1:
            raise DataError(
                f"the columns {found[0].name!r} and {found[1].name!r} both give the {role}: "
                "keep one"
            )
        if found and found[0].values.ndim > 1 and role not in ("valid", "bad"):
            raise DataError(f"the column {found[0].name!r} must have one number in each row")
        return found[0] if found else None

    def number(self, keyword: str, default: float) -> float:
        try:
            return float(self.keywords.get(keyword, default))
        except (TypeError, ValueError, OverflowError):
            raise DataError(f"the header keyword {keyword} is not a number") from None


def role_of(name: str) -> str:
    """What a column of this name holds, or "unknown"."""
    joined = re.sub(r"[\W_]", "", _split_unit(name)[0].lower())
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, joined):
            return role
    words = _words(name)
    for role, pattern in _WORD_ROLES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return "unknown"


def check_size(rows: int, columns: int) -> None:
    for size, limit, what in (
        (rows, MAX_BINS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "values"),
    ):
        if size > limit:
            raise DataError(
                f"the table has {size:,} {what}, and the limit is {limit:,}: "
                "cut it to the burst, or join bins or channels"
            )


def _split_unit(name: str) -> tuple[str, str]:
    name = name[:200]
    match = _UNIT.fullmatch(name) or _UNIT_SUFFIX.fullmatch(name)
    return (match[1], match[2]) if match and match[1] else (name, "")


def _words(name: str) -> list[str]:
    # A lone "e" before a number is an energy band (e1), not an error (e_rate).
    return re.findall(r"e\d+|[a-z]+", name[:200].lower())
