"""One burst from one file of any supported kind, recognised by its content."""

import os
from dataclasses import replace

from grbsearch.archive.bfits import read_bfits
from grbsearch.archive.cat64ms import read_cat64ms
from grbsearch.archive.fitsfile import is_fits, open_fits
from grbsearch.errors import DataError
from grbsearch.lightcurve import Burst
from grbsearch.textfiles import decode, read_bytes
from grbsearch.urls import redact

MAX_FILE_BYTES = 256 * 2**20


def read_burst(path: str | os.PathLike[str], trigger: int | None = None) -> Burst:
    """The burst in a file. `trigger` replaces the file's own number, which is 0 if it has none."""
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        burst = _parse(data)
    except DataError as error:
        raise DataError(redact(f"{os.fspath(path)}: {error}")) from None
    return burst if trigger is None else replace(burst, trigger=trigger)


def _parse(data: bytes) -> Burst:
    if is_fits(data):
        with open_fits(data) as hdus:
            return read_bfits(hdus)
    return read_cat64ms(decode(data))
