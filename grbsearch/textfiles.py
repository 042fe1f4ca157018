"""Text files as people save them: any common encoding, any line ending, perhaps gzipped."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path

from grbsearch.errors import DataError
from grbsearch.urls import redact

MAX_TRIGGER = 2**53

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
    """The trigger numbers in a list, in order and without repeats. Leading zeros are ignored."""
    return list(dict.fromkeys(int(word) for word in re.findall(r"\d+", text)))
