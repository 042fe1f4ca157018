"""Text files as people save them: any common encoding, any line ending, perhaps gzipped."""

import codecs
import csv
import gzip
import io
import os
import re
import zlib
from pathlib import Path

from grbsearch.errors import DataError
from grbsearch.urls import redact

# A spreadsheet may write 3770 as 3770.0. Three zeros could be thousands, so they are refused.
_NUMBER = re.compile(r"\+?([0-9]{1,15})(?:\.0{1,2})?")
_TRIGGER_NAME = re.compile(r"(batse[ _]?)?trig(ger)?s?([ _]?(number|num|no\.?|id))?")

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The content of a path or fsspec URL, unpacked if it is gzipped."""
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
        return unpack(data, max_bytes)
    except FileNotFoundError:
        cause = "there is no such file"
    except IsADirectoryError:
        cause = "it is a folder, not a file"
    except Exception as error:  # Each fsspec back end has errors of its own.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    raise DataError(redact(f"cannot read {address}: {cause}"))


def decode(data: bytes) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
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
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise DataError("it is not a text file")
    # Old DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The text of a path or fsspec URL. Raises `DataError`, which names the file and the cause."""
    data = read_bytes(path, max_bytes)
    try:
        return decode(data)
    except DataError as error:
        raise DataError(redact(f"cannot read {os.fspath(path)}: {error}")) from None


def parse_triggers(text: str) -> list[int]:
    """The trigger numbers in a list, in order and without repeats.

    They may be separated by new lines, commas, semicolons or spaces, and leading zeros mean
    nothing. Comments and title lines are skipped. Of a table, the column called trigger is taken.
    """
    triggers: list[int] = []
    column: tuple[str, int] | None = None
    for number, line in enumerate(text.lstrip("\ufeff").splitlines(), 1):
        line = re.sub(r"(?i)(trig(?:ger)?) ?#", r"\1", line).partition("#")[0]
        words = re.findall(r"""[^\s,;|"'\[\]]+""", line.strip().removeprefix("- "))
        if not words:
            continue
        if not triggers and not all(map(_NUMBER.fullmatch, words)):
            if heading := _trigger_column(line):
                column = heading
                continue
            if column is None and _is_title(words):
                continue
        # A title with the word "trigger" in it can look like a heading, but its rows do not fit.
        if column and not triggers and len(_cells(line, column[0])) == 1:
            column = None
        if column:
            words = _cells(line, column[0])[column[1] : column[1] + 1] or [""]
        triggers += [_trigger(word, number) for word in words]
    if not triggers:
        raise DataError("there is no trigger number in the list")
    return list(dict.fromkeys(triggers))


def _is_title(words: list[str]) -> bool:
    """A line that is mostly numbers, or a burst's name, is a faulty entry and must not be lost."""
    with_digits = sum(any(map(str.isdigit, word)) for word in words)
    is_entry = re.fullmatch(r"(?i)(grb|\db|trig(ger)?s?:?) ?\d+[a-z]?", " ".join(words[:2]))
    return not is_entry and not _NUMBER.fullmatch(words[0]) and 2 * with_digits <= len(words)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    row = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _trigger_column(line: str) -> tuple[str, int] | None:
    """The delimiter and the place of the triggers, if `line` heads a table of several columns."""
    delimiter = next((mark for mark in "\t;,|" if mark in line), " ")
    names = [name.lower() for name in _cells(line, delimiter)]
    if any(map(_NUMBER.fullmatch, names)):
        return None
    places = [place for place, name in enumerate(names) if _TRIGGER_NAME.fullmatch(name)]
    return (delimiter, places[0]) if places and len(list(filter(None, names))) > 1 else None


def _trigger(word: str, line_number: int) -> int:
    match = _NUMBER.fullmatch(word)
    if not match:
        raise DataError(
            f"line {line_number}: {word[:40]!r} is not a trigger number. Give whole numbers "
            "without separators, or a table with a column called trigger"
        )
    return int(match[1])
