"""The BATSE catalogue's text tables, joined into one."""

import math
from collections.abc import Callable, Iterator, Mapping

from grbsearch.core.catalogue import TableRows, join_rows
from grbsearch.core.errors import DataError
from grbsearch.instruments.fitsfile import burst_name

Rows = Iterator[tuple[int, dict[str, float | str]]]

BASIC_TABLE = "basic_table.txt"

_TIMESCALES = (64, 256, 1024)
_MISSING = -999.0


def _basic(lines: list[list[str]]) -> Rows:
    # The name has a space in it, so the position is counted from the end.
    for words in lines:
        if len(words) not in (12, 13):
            raise ValueError(f"the row of trigger {words[0]} has {len(words)} fields, not 13")
        name = burst_name(" ".join(words[1:-10]))
        yield int(words[0]), {"name": name, "ra": float(words[-8]), "dec": float(words[-7])}


def _durations(lines: list[list[str]]) -> Rows:
    for trigger, t50, _, t50_start, t90, _, t90_start in lines:
        values = {"t50": t50, "t50_start": t50_start, "t90": t90, "t90_start": t90_start}
        yield int(trigger), {key: float(value) for key, value in values.items()}


def _cmax_cmin(lines: list[list[str]]) -> Rows:
    for trigger, *words in lines:
        ratios = zip(_TIMESCALES, map(float, words[::2]), strict=True)
        yield (
            int(trigger),
            {f"cmax_cmin_{ms}": math.nan if value == _MISSING else value for ms, value in ratios},
        )


def _fluxes(lines: list[list[str]]) -> Rows:
    for first in range(0, len(lines), 5):
        group = lines[first : first + 5]
        if [len(words) for words in group] != [5, 4, 3, 3, 3]:
            raise ValueError(f"the five lines of trigger {group[0][0]} are incomplete")
        fluences = (group[0][1:] + group[1])[::2]
        row: dict[str, float | str] = {
            f"fluence_{channel}": float(value) for channel, value in enumerate(fluences, 1)
        }
        for ms, (flux, error, _) in zip(_TIMESCALES, group[2:], strict=True):
            # A flux of 0 ± 0 was not measured.
            row[f"peak_flux_{ms}"] = float(flux) if float(flux) or float(error) else math.nan
        yield int(group[0][0]), row


_PARSERS: dict[str, Callable[[list[list[str]]], Rows]] = {
    BASIC_TABLE: _basic,
    "duration_table.txt": _durations,
    "4br_grossc.cmaxmin": _cmax_cmin,
    "flux_table_4b.txt": _fluxes,
    "flux_table_5b.txt": _fluxes,
}
TABLE_FILES = tuple(_PARSERS)


def parse_table(file_name: str, text: str) -> TableRows:
    """One table's values by trigger. Title lines before the first row are skipped."""
    lines = [words for line in text.splitlines() if (words := line.partition("#")[0].split())]
    first = next((i for i, words in enumerate(lines) if words[0].isdigit()), len(lines))
    if lines and first == len(lines):
        raise DataError("it is not a catalogue table: it has no rows of numbers")
    try:
        return dict(_PARSERS[file_name](lines[first:]))
    except ValueError as error:
        raise DataError(f"the table is damaged or truncated ({error})") from None


def join_tables(tables: Mapping[str, TableRows]) -> dict[str, list]:
    return join_rows(tables.get(file_name, {}) for file_name in TABLE_FILES)
