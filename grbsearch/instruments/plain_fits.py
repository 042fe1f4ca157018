"""A short cut for FITS files that end in a table of unscaled float32 columns, as BFITS files do.

Astropy takes several times as long to open one, which would be most of the cost of a fetch.
Anything out of the ordinary is left to it.
"""

import re

import numpy as np
from numpy.typing import NDArray

Keywords = dict[str, object]

_RECORD, _CARD = 2880, 80
_VALUE = re.compile(r" *(?:'([^']*)'|([-+]?[0-9]+)|([TF])|[^'/]*?) *(?:/.*)?")
_FLOATS = re.compile(r"([1-9][0-9]{0,3})E")
_MOST_HDUS = 5
_MOST_CARDS = 360


def read_plain_table(data: bytes) -> tuple[Keywords, dict[str, NDArray]] | None:
    """The first and last headers' string, integer and logical values, and the last table."""
    if not data.startswith(b"SIMPLE  ="):
        return None
    try:
        primary, offset = _header(data, 0)
        if primary["NAXIS"] != 0:
            return None
        for _ in range(_MOST_HDUS):
            header, begin = _header(data, offset)
            width, n_rows, heap = (header[key] for key in ("NAXIS1", "NAXIS2", "PCOUNT"))
            if header["XTENSION"] != "BINTABLE" or min(width, n_rows, heap) < 0:
                return None
            offset = begin + _padded(width * n_rows + heap)
            if offset == len(data):
                return primary | header, _columns(header, data, begin)
    except (KeyError, TypeError, ValueError):
        pass
    return None


def _padded(n_bytes: int) -> int:
    return -(-n_bytes // _RECORD) * _RECORD


def _header(data: bytes, offset: int) -> tuple[dict, int]:
    """A header's values, and where its data begin."""
    values: Keywords = {}
    for at in range(offset, min(offset + _MOST_CARDS * _CARD, len(data)), _CARD):
        card = data[at : at + _CARD].decode("ascii")
        if card.rstrip() == "END":
            return values, _padded(at + _CARD)
        if card[8:10] == "= " and (match := _VALUE.fullmatch(card, 10)):
            text, integer, logical = match.groups()
            value = (
                int(integer) if integer else logical == "T" if logical else (text or "").rstrip()
            )
            values.setdefault(card[:8].rstrip(), value)
    raise ValueError("no end of the header")


def _columns(header: dict, data: bytes, begin: int) -> dict[str, NDArray]:
    if any(key.startswith(("TSCAL", "TZERO", "TDIM")) for key in header):
        raise ValueError("scaled or shaped columns")
    fields = []
    for number in range(1, header["TFIELDS"] + 1):
        form = _FLOATS.fullmatch(header[f"TFORM{number}"])
        if not form:
            raise ValueError("not float32")
        fields.append((str(header[f"TTYPE{number}"]).upper(), ">f4", (int(form[1]),)))
    dtype = np.dtype(fields)
    if dtype.itemsize != header["NAXIS1"]:
        raise ValueError("the columns do not fill the rows")
    rows = np.frombuffer(data, dtype, header["NAXIS2"], begin)
    return {name: rows[name] for name, *_ in fields}
