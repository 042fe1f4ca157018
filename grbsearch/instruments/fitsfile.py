"""Opening FITS content, so that any damage comes out as a `DataError`."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.io import fits

from grbsearch.core.errors import DataError

MAX_HDUS = 100
# The standard allows no more axes or columns than 999, and Astropy loops over as many as claimed.
# A pattern that starts with plain text is found ten times as fast as one with a choice.
_IMPOSSIBLE_COUNTS = [
    re.compile(key + rb" = *\+?0*[1-9][0-9]{3}") for key in (b"NAXIS  ", b"TFIELDS")
]


def is_fits(data: bytes) -> bool:
    return data.startswith(b"SIMPLE  =")


def is_html(data: bytes) -> bool:
    return data[:200].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


@contextmanager
def open_fits(data: bytes) -> Iterator[fits.HDUList]:
    """The HDUs of `data`. Astropy reads lazily, so errors inside the block are converted too."""
    if not is_fits(data):
        what = "an HTML page" if is_html(data) else "something else" if data else "empty"
        raise DataError(f"it is not a FITS file: it is {what}")
    if any(pattern.search(data) for pattern in _IMPOSSIBLE_COUNTS):
        raise DataError("the FITS file is damaged: it claims more than 999 axes or columns")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(io.BytesIO(data), memmap=False) as hdus:
                if next(itertools.islice(hdus, MAX_HDUS, None), None) is not None:
                    raise DataError(f"the FITS file has more than the limit of {MAX_HDUS} HDUs")
                last = hdus[-1].fileinfo()
                if last["datLoc"] + hdus[-1].size > len(data):
                    raise DataError("the FITS file is truncated")
                yield hdus
    except DataError:
        raise
    except Exception as error:  # Astropy raises many kinds on a damaged file.
        raise DataError(f"the FITS file is damaged or truncated ({str(error)[:120]})") from None


def header_trigger(value: object) -> int:
    """The number in a BATSE_TR keyword, or 0 if there is none."""
    match = re.fullmatch(r"([0-9]{1,15})(\.0*)?", str(value).strip())
    return int(match[1]) if match else 0


def check_trigger(found: int, trigger: int) -> None:
    if found not in (0, trigger):
        raise DataError(f"it is the wrong file: it holds trigger {found}")


def burst_name(text: object) -> str:
    """A name such as "GRB950830" or "4B 950830-" written as "GRB 950830"; others are kept."""
    name = str(text).strip()
    match = re.fullmatch(r"(?:GRB|[1-5]B)[ _]?(\d{6}[A-Z]?)-?", name, re.IGNORECASE)
    return f"GRB {match[1].upper()}" if match else name
