"""Text files as people save them: any common encoding, any line ending, perhaps gzipped."""

import codecs
import csv
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from grbsearch.core.errors import DataError
from grbsearch.core.urls import redact

SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
"""A cell such as #DIV/0!, which is a lost value and not the start of a comment."""

# A spreadsheet may write 3770 as 3770.0. Three zeros could be thousands, so they are refused.
_NUMBER = re.compile(r"\+?([0-9]{1,15})(?:\.0{1,2})?")
_TRIGGER_NAME = re.compile(r"(batse[ _]?)?trig(ger)?([ _]?(number|num|no\.?|id))?")

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}

logger = logging.getLogger(__name__)


def describe_size(n_bytes: int) -> str:
    return f"{n_bytes / 2**20:g} MiB" if n_bytes >= 2**20 else f"{n_bytes:,} bytes"


def unpack(data: bytes, max_bytes: int) -> bytes:
    """`data`, decompressed if its first bytes say gzip. No more than `max_bytes` is unpacked."""
    # A proxy may compress a .gz file once more.
    for _ in range(2):
        if not data.startswith(b"\x1f\x8b"):
            break
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
        except EOFError:
            raise DataError("the gzip file is truncated") from None
        except (OSError, zlib.error) as error:
            raise DataError(f"the gzip file is damaged ({error})") from None
        if len(data) > max_bytes:
            raise DataError(f"it unpacks to more than the limit of {describe_size(max_bytes)}")
    return data


def read_packed(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The content of a path or fsspec URL, as it is stored."""
    address = os.fspath(path)
    try:
        if "://" in address:
            import fsspec

            opened = fsspec.open(address, "rb")
        else:
            opened = Path(address).expanduser().open("rb")
        with opened as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise DataError(f"it is larger than the limit of {describe_size(max_bytes)}")
        return data
    except FileNotFoundError:
        cause = "there is no such file"
    except IsADirectoryError:
        cause = "it is a folder, not a file"
    except Exception as error:  # Each fsspec back end has errors of its own.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    raise DataError(redact(f"cannot read {address}: {cause}"))


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The content of a path or fsspec URL, unpacked if it is gzipped."""
    data = read_packed(path, max_bytes)
    try:
        return unpack(data, max_bytes)
    except DataError as error:
        raise DataError(redact(f"cannot read {os.fspath(path)}: {error}")) from None


def decode(data: bytes, on_guess: Callable[[], None] = lambda: None) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16 or UTF-32.

    Bytes that are not UTF-8 are read as Windows-1252, and `on_guess` is called. Numbers and
    ASCII names are the same in every such code page.
    """
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DataError("it is a workbook or a zip archive: save it as CSV or plain text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:512]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise DataError(f"it is not text, or is damaged {encoding.upper()}") from None
        text = None
    if (b"\0" in data) if text is None else ("\0" in text):
        raise DataError("it is not a text file")
    if text is None:
        text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        on_guess()
    # Old DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The text of a path or fsspec URL. Raises `DataError`, which names the file and the cause."""
    data = read_bytes(path, max_bytes)
    name = redact(os.fspath(path))
    advice = "%s is not UTF-8, so its letters outside ASCII may be misread: save it as UTF-8"
    try:
        return decode(data, on_guess=lambda: logger.warning(advice, name))
    except DataError as error:
        raise DataError(f"cannot read {name}: {error}") from None


def parse_triggers(text: str) -> list[int]:
    """The trigger numbers in a list, in order and without repeats.

    They may be separated by new lines, commas, semicolons or spaces, and leading zeros mean
    nothing. Comments and title lines are skipped. Of a table, the column called trigger is taken.
    """
    entries: list[tuple[int, str]] = []
    above = ""
    for number, line in enumerate(text.lstrip("\ufeff").splitlines(), 1):
        content = re.sub(r"(?i)(trig(?:ger)?) ?#", r"\1", line)
        content = SPREADSHEET_ERROR.sub(r"\1", content).partition("#")[0]
        words = _words(content)
        if entries:
            entries += [(number, content)] if words else []
        elif words and (_fitting_heading(above, content) or not _is_title(words)):
            entries.append((number, content))
        elif words or line.strip("# ,;\t"):
            above = content if words else line.lstrip("# ")
    if not entries:
        raise DataError("there is no trigger number in the list")

    if heading := _fitting_heading(above, entries[0][1]):
        delimiter, place = heading
        cells = [(n, "".join(_cells(line, delimiter)[place : place + 1])) for n, line in entries]
    else:
        _refuse_thousands(entries)
        cells = [(number, word) for number, line in entries for word in _words(line)]
    return list(dict.fromkeys(_trigger(word, number) for number, word in cells))


def _words(line: str) -> list[str]:
    return re.findall(r"""[^\s,;|"'\[\]]+""", line.strip().removeprefix("- "))


def _is_title(words: list[str]) -> bool:
    """A line that is mostly numbers, or a burst's name, is a faulty entry and must not be lost."""
    with_digits = sum(word[0] in "0123456789+-" and word[-1] != "-" for word in words)
    is_entry = re.fullmatch(r"(?i)(grb|trig(ger)?s?:?) ?\d+[a-z]?", " ".join(words[:2]))
    return not is_entry and not _NUMBER.fullmatch(words[0]) and 2 * with_digits <= len(words)


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    row = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _fitting_heading(above: str, row: str) -> tuple[str, int] | None:
    """The delimiter and the place of the triggers, if the line above heads a table with `row`."""
    heading = above.lower()
    delimiter = next((mark for mark in "\t;,|" if mark in heading), " ")
    names = _cells(heading, delimiter)
    places = [place for place, name in enumerate(names) if _TRIGGER_NAME.fullmatch(name)]
    cells = _cells(row, delimiter)
    if not places or len(names) < 2 or len(cells) != len(names):
        return None
    return (delimiter, places[0]) if cells[places[0]][:1].isdigit() else None


def _refuse_thousands(entries: list[tuple[int, str]]) -> None:
    """In a list with one number on each line, "3,770" is not the triggers 3 and 770."""
    for number, line in entries:
        entry = line.strip(' \t,;"')
        if re.fullmatch(r"[1-9][,' \u00a0\u202f][0-9]{3}", entry) and (
            len(entries) > 1 or '"' in line
        ):
            raise DataError(
                f"line {number}: {entry!r} may be one trigger number or two: "
                "write it without a thousands separator"
            )


def _trigger(word: str, line_number: int) -> int:
    match = _NUMBER.fullmatch(word)
    if not match:
        raise DataError(
            f"line {line_number}: {word[:40]!r} is not a trigger number. Give whole numbers "
            "without separators, or a table with a column called trigger"
        )
    return int(match[1])
