"""CSV and its relatives, as spreadsheets and scripts of any country write them."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.instruments.user.columns import TIME_ROLES, Column, Sheet, check_size, role_of
from grbsearch.storage.textfiles import SPREADSHEET_ERROR

_Layout = tuple[int, int, str, list[str]]
"""The line of the names, the first line of data, the delimiter and the names."""

_HEAD_LINES = 500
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
_DATE = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)[T ]+(\d\d:\d\d[\d:.]*)(Z|[-+]\d\d:?\d\d)?")
_NUMBER = re.compile(rf"[-+−]?[\d.,\s']*\d\.?([eE][-+]?\d+)?|{_DATE.pattern}")


def read_delimited(text: str) -> Sheet:
    """The table in a text, which may have a title, a line of names and lines of units."""
    check_size(text.count("\n") - _HEAD_LINES, 1)
    lines = (_DATE.sub(r"\1-\2-\3T\4\5", text) if ":" in text else text).split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise DataError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
    head = lines[:_HEAD_LINES]
    headers = (_find_header(head, delimiter) for delimiter in "\t;|, ")
    at, first, delimiter, names = next(filter(None, headers), None) or _find_numbers(head)
    check_size(len(lines) - first - 1, len(names))
    units = _rows(lines[:first], at + 1, delimiter, len(names)).values()
    columns = [
        Column(names[place], values, " ".join(row[place].strip("-()[]") for row in units))
        for place, values in _values(lines, first, delimiter, names).items()
    ]
    found = (_KEYWORD.fullmatch(line[:200]) for line in lines[:first])
    return Sheet(columns, {match[1].upper(): match[2] for match in found if match})


def _is_blank(line: str) -> bool:
    content = line.lstrip(' \t,;|"\u00a0')
    return not content or (content[0] == "#" and not SPREADSHEET_ERROR.match(content))


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
    row = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(row)]


def _names(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("# ").rstrip(f"{delimiter} ")
    line = re.sub(r" (?=[(\[])", "", line) if delimiter == " " else line
    return [" ".join(name.split()) for name in _split(line, delimiter)]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell[:40])) for cell in cells)


def _find_header(head: list[str], delimiter: str) -> _Layout | None:
    """The last line above the data that names a time. It may be a comment, as NumPy writes it."""
    found: tuple[int, list[str]] | None = None
    for at, line in enumerate(head):
        if delimiter not in line or len(names := _names(line, delimiter)) < 2:
            continue
        if any(role_of(name) in TIME_ROLES for name in names):
            if not (found and _is_blank(line) and not _is_blank(head[found[0]])):
                found = at, names
        elif found and not _is_blank(line) and (numbers := _count_numbers(names)):
            widths = [len(_split(row, delimiter)) for row in head[at : at + 2]]
            if numbers > 1 or widths[0] == len(found[1]) or _count_numbers(names[:1]):
                return (found[0], at, delimiter, found[1]) if max(widths) >= len(found[1]) else None
    return None


def _find_numbers(head: list[str]) -> _Layout:
    """The layout of a table with no column named as a time, going by its last row."""
    filled = [at for at, line in enumerate(head) if not _is_blank(line)]
    last = head[filled[-1]] if filled else ""
    has_decimal_commas = re.search(r"\d +[-+−]?\d", last) and not re.search(r",\D|\D,", last)
    marks = "\t;|" if has_decimal_commas else "\t;|,"
    delimiter = next((mark for mark in marks if mark in last), " ")
    width = len(_names(last, delimiter))
    for at in filled if width > 1 else ():
        cells = _names(head[at], delimiter)
        # pandas heads nameless columns with 0, 1, 2...
        is_data = len(cells) == width and _count_numbers(cells) >= max(2, width - 1)
        if is_data and cells != list(map(str, range(width))):
            names = _names(head[at - 1], delimiter) if at else []
            if len(names) != width or set(map(role_of, names)) <= {"unknown", "ignored"}:
                names = [f"column {place + 1}" for place in range(width)]
            return at - 1, at, delimiter, names
    raise DataError(
        "it is not a light curve: it has no rows that give a time and counts. "
        "If it lists photons, bin them first"
    )


def _rows(lines: list[str], first: int, delimiter: str, width: int) -> dict[int, list[str]]:
    """The cells of each line from `first` on, by its number."""
    numbered = enumerate(lines[first:], first + 1)
    rows = {number: _split(line, delimiter) for number, line in numbered if not _is_blank(line)}
    for number, cells in rows.items():
        if len(cells) < width or any(cells[width:]):
            raise DataError(f"line {number} has {len(cells)} values, in a table of {width} columns")
    return rows


def _values(lines: list[str], first: int, delimiter: str, names: list[str]) -> dict[int, Floats]:
    """The columns of numbers, by their places."""
    with suppress(ValueError):  # Most tables are plain, and NumPy reads those ten times as fast.
        plain = np.loadtxt(lines[first:], delimiter=delimiter.strip(" ") or None, comments=None)
        if plain.shape[1:] == (len(names),):
            return dict(enumerate(plain.T))
    rows = _rows(lines, first, delimiter, len(names))
    columns = {
        place: cells
        for place, (name, *cells) in enumerate(zip(names, *rows.values(), strict=False))
        if role_of(name) != "ignored" and (role_of(name) != "unknown" or _count_numbers(cells))
    }
    times = (cells for at, cells in columns.items() if role_of(names[at]) in TIME_ROLES)
    mark = _decimal_mark([cell for cells in columns.values() for cell in cells], next(times, []))
    return {at: _numbers(cells, mark, names[at], list(rows)) for at, cells in columns.items()}


def _decimal_mark(cells: list[str], times: list[str]) -> str:
    if not (with_comma := [cell for cell in cells if "," in cell]):
        return "."
    for mark in ",.":
        if any(mark in c and not _GROUPED[mark].fullmatch(c.translate(_CLEAN)) for c in cells):
            return mark
    # Whole times that all run into thousands would not have the trigger among them.
    marks = [mark for mark in ",." if all(mark in time for time in times)]
    if len(marks) == 1:
        return marks[0]
    raise DataError(
        f"the comma in {with_comma[0]!r} may be a decimal mark or may separate thousands: "
        "save the numbers with decimal points and no separators"
    )


def _numbers(cells: list[str], mark: str, name: str, line_numbers: list[int]) -> Floats:
    separator = "," if mark == "." else "."
    is_dated = ":" in cells[0]
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        plain = cell.translate(_CLEAN).lower()
        if separator in plain:
            plain = plain.replace(separator, "") if _GROUPED[separator].fullmatch(plain) else "?"
        try:
            if is_dated:
                date = datetime.fromisoformat(cell)
                values[row] = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
            else:
                values[row] = float(_WORDS.get(plain, plain).replace(",", "."))
        except ValueError:
            wanted = "an ISO date" if is_dated else f"a number with {mark!r} as its decimal mark"
            where = f"line {line_numbers[row]}: {cell[:40]!r} in the column {name[:40]!r}"
            raise DataError(f"{where} is not {wanted}") from None
    return values
