"""A table of numbers from any kind of file, and what its column names mean."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.core.photons import MAX_BINS

TIME_ROLES = ("start", "centre", "time")

_TIME = "(?:t|time|times|met|mjd|utc|bin|timebin|tbin)"
_ROLES = {
    "start": rf"{_TIME}?(?:start|begin){_TIME}?|{_TIME}(?:lo|low|min|left|0|1|i)",
    "stop": rf"{_TIME}?(?:stop|end){_TIME}?|{_TIME}(?:hi|high|max|right|2|f)",
    "centre": rf"{_TIME}?(?:cent(?:re|er|roid)|mid)(?:time)?",
    "time": r"t|times?|met|mjd|seconds|(?:t|time|sec)(?:t0|rel|(?:since|from|after)\w+)",
    "width": rf"{_TIME}?(?:width|size)|timedel|dt|deltat|duration",
    "exposure": r"exposure|livetime",
    "fraction": r"fracexp",
    "valid": r"valid|good",
    "bad": r"quality|flags?|bad",
    "channel": r"channel|chan|band",
    "ignored": r"|index|row|bin|id|no|unnamed\d*|trigger|energy|freq(?:uency)?|(?:t|time)err\w*",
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
_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*|(.*[^_ ])[_ /]+(s|sec|ms|us)", re.IGNORECASE)
_PER_SECOND = re.compile(
    r"/\s*s(ec(ond)?)?\b|\bs\s*(\^|\*\*)?\(?(-1|⁻¹)|per[ _]s|\bhz\b|\bcps\b|(?<![a-z])rate"
)


@dataclass(eq=False)
class Column:
    """One column. `values` is NaN where a cell is empty, and may have a second axis of channels."""

    name: str
    values: Floats
    unit: str = ""
    """As the file gives it or, failing that, as the name does in "time (ms)"."""

    def __post_init__(self) -> None:
        self.unit = (self.unit or _split_unit(self.name)[1]).strip()
        self.role = role_of(self.name)
        self.is_rate = self.role == "rate" or bool(_PER_SECOND.search(self.label.lower()))
        if self.is_rate and self.role in ("counts", "unknown"):
            self.role = "rate"

    @property
    def label(self) -> str:
        return f"{self.name} {self.unit}"[:400]


@dataclass(frozen=True)
class Sheet:
    columns: list[Column]
    keywords: dict[str, Any]
    """The file's header, with upper-case keys."""
    notes: list[str] = field(default_factory=list)
    """What has been assumed in reading it."""

    def with_role(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def one(self, role: str) -> Column | None:
        """The only column with this role, if there is one."""
        column, second, *_ = (*self.with_role(role), None, None)
        if column and second:
            raise DataError(f"{column.name!r} and {second.name!r} both give the {role}: keep one")
        if column and column.values.ndim > 1 and role not in ("valid", "bad"):
            raise DataError(f"the column {column.name!r} must have one number in each row")
        return column

    def number(self, keyword: str, default: float = 0.0) -> float:
        try:
            return float(self.keywords.get(keyword, default))
        except (TypeError, ValueError, OverflowError):
            raise DataError(f"the header keyword {keyword} is not a number") from None


@lru_cache(maxsize=4096)
def role_of(name: str) -> str:
    """What a column of this name holds, or "unknown"."""
    joined = re.sub(r"[\W_]", "", _split_unit(name)[0].lower())
    # A lone "e" before a number is an energy band (e1), not an error (e_rate).
    words = re.findall(r"e\d+|[a-z]+", name[:200].lower())
    for roles, parts in ((_ROLES, [joined]), (_WORD_ROLES, words)):
        for role, pattern in roles.items():
            if any(re.fullmatch(pattern, part) for part in parts):
                return role
    return "unknown"


def check_size(rows: int, columns: int) -> None:
    for size, limit, what in (
        (rows, MAX_BINS, "rows"),
        (columns, 1024, "columns"),
        (rows * columns, 16_000_000, "values"),
    ):
        if size > limit:
            raise DataError(
                f"the table has {size:,} {what}, and the limit is {limit:,}: "
                "cut it to the burst, or join bins or channels"
            )


def _split_unit(name: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(name[:200])
    return (match[1] or match[3], match[2] or match[4] or "") if match else (name[:200], "")
