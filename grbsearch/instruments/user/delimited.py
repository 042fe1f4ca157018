"""CSV and its relatives, as spreadsheets and scripts of any country write them."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.instruments.user.columns import MAX_COLUMNS, Column, Sheet, check_size, role_of
from grbsearch.storage.textfiles import SPREADSHEET_ERROR

_DELIMITERS = ("\t", ";", "|", ",", " ")
_TIME_ROLES = {"start", "centre", "time"}
_LINES_BEFORE_HEADER = 500
_LONGEST_LINE = 2**16
_WORDS = {
    **dict.fromkeys(("", "-", "--", "na", "n/a", "#n/a", "null", "none"), "nan"),
    **dict.fromkeys(("true", "t", "yes", "y"), "1"),
    **dict.fromkeys(("false", "f", "no", "n"), "0"),
}
_CLEAN = str.maketrans({"−": "-", **dict.fromkeys(" \u00a0\u202f\u2009'’", None)})
# A mark that cannot be separating thousands must be a decimal mark.
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d*)?") for mark in ",."}
_KEYWORD = re.compile(r"#?\s*(\w+)\s*[:=]\s*(.*?)[\s,;]*")


def read_delimited(text: str) -> Sheet:
    """The table under the first line that names a time column. Lines above it are a title."""
    check_size(text.count("\n") - _LINES_BEFORE_HEADER, 1)
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise DataError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
    at, delimiter, names = _find_header(lines)
    check_size(len(lines) - at - 2, len(names))
    numbers, rows = [], []
    for number, line in enumerate(lines[at + 1 :], at + 2):
        if _is_blank(line):
            continue
        cells = _split(line, delimiter)
        if len(cells) < len(names) or any(cell.strip() for cell in cells[len(names) :]):
            raise DataError(
                f"line {number} has {len(cells)} values, but the header names {len(names)} columns"
            )
        numbers.append(number)
        rows.append(cells[: len(names)])
    units = [""] * len(names)
    if rows and not _has_number(rows[0]):
        units = [cell.strip(" ()[]") for cell in rows.pop(0)]
        numbers.pop(0)
    if not rows:
        raise DataError("the table has no rows of data")

    cells_by_column = list(zip(*rows, strict=True))
    used = [i for i, name in enumerate(names) if role_of(name) != "index"]
    used = [i for i in used if role_of(names[i]) != "unknown" or _has_number(cells_by_column[i])]
    mark = _decimal_mark([cells_by_column[i] for i in used])
    columns = [
        Column(names[i], _numbers(cells_by_column[i], mark, names[i], numbers), units[i])
        for i in used
    ]
    found = (_KEYWORD.fullmatch(line[:200]) for line in lines[:at])
    return Sheet(columns, {match[1].upper(): match[2] for match in found if match})


def _is_blank(line: str) -> bool:
    content = line.lstrip(' \t,;|"\u00a0')
    return not content or (content[0] == "#" and not SPREADSHEET_ERROR.match(content))


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    line = line.strip() if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _has_number(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+−]?[\d.,\s']*\d\.?([eE][-+]?\d+)?", c.strip()[:40]) for c in cells)


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line, delimiter and names. It may be a comment, as NumPy writes it."""
    head = lines[: _LINES_BEFORE_HEADER + 10]
    found = None
    for at, line in enumerate(head):
        for delimiter in _DELIMITERS:
            names = _names(line, delimiter)
            if len(names) < 2 or not _TIME_ROLES & set(map(role_of, names[: MAX_COLUMNS + 1])):
                continue
            below = [other for other in head[at + 1 :] if not _is_blank(other)][:2]
            rows = [_split(other, delimiter) for other in below]
            fits = any(len(row) >= len(names) and _has_number(row) for row in rows)
            if fits and not (found and _is_blank(line) and not _is_blank(lines[found[0]])):
                found = at, delimiter, names
                break
        else:
            if found and not _is_blank(line) and _has_number(_split(line, found[1])[:2]):
                break
    if found:
        return found
    raise DataError(
        "it is not a light curve that can be read: there is no header line such as "
        "'start,stop,counts' or 'time,counts' with rows of numbers under it"
    )


def _names(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("# ")
    if delimiter == " ":
        line = re.sub(r" (?=[(\[])", "", line)
    names = [" ".join(name.split()) for name in _split(line, delimiter)]
    while names and not names[-1]:
        names.pop()
    return names


def _decimal_mark(columns: list[Sequence[str]]) -> str:
    with_comma = [
        cell for cells in columns if "," in "".join(cells) for cell in cells if "," in cell
    ]
    if not with_comma:
        return "."
    for mark, cells in ((",", with_comma), (".", (c for cs in columns for c in cs if "." in c))):
        if any(not _GROUPED[mark].fullmatch(cell.translate(_CLEAN)) for cell in cells):
            return mark
    raise DataError(
        f"the comma in {with_comma[0].strip()!r} may be a decimal mark or may separate thousands: "
        "save the numbers with decimal points and no separators"
    )


def _numbers(cells: Sequence[str], mark: str, name: str, line_numbers: list[int]) -> Floats:
    separator = "," if mark == "." else "."
    if separator not in "".join(cells):
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        plain = cell.strip().translate(_CLEAN).lower()
        if _GROUPED[separator].fullmatch(plain):
            plain = plain.replace(separator, "")
        elif separator in plain:
            plain = "mixed marks"
        try:
            values[row] = float(_WORDS.get(plain, plain).replace(",", "."))
        except ValueError:
            raise DataError(
                f"line {line_numbers[row]}: {cell.strip()[:40]!r} in the column {name[:40]!r} is "
                f"not a number with {mark!r} as its decimal mark"
            ) from None
    return values
