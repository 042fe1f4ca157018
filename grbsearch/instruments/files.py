"""One burst from one file of any supported kind, recognised by its content."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import redact
from grbsearch.instruments.batse.bfits import batse_burst, is_bfits, read_bfits
from grbsearch.instruments.batse.cat64ms import is_cat64ms, read_cat64ms
from grbsearch.instruments.batse.photons import is_photon_list, read_photons, triggered_curve
from grbsearch.instruments.batse.tte_ascii import is_tte_ascii, read_tte_ascii
from grbsearch.instruments.fitsfile import burst_name, header_trigger, is_fits, is_html, open_fits
from grbsearch.instruments.gbm.own_files import read_gbm_folder, read_one_file
from grbsearch.instruments.gbm.record import is_gbm
from grbsearch.instruments.user.astropy_tables import is_ecsv, read_ecsv, read_fits_table
from grbsearch.instruments.user.delimited import read_delimited
from grbsearch.instruments.user.table import table_burst
from grbsearch.storage.textfiles import decode, read_packed, unpack

MAX_FILE_BYTES = 256 * 2**20


class DataWarning(UserWarning):
    """What was assumed in reading a file, or is known to be amiss in it."""


def read_burst(path: str | os.PathLike[str], trigger: int | None = None) -> Burst:
    """The burst in a file, or in a folder of one BATSE or GBM burst's files.

    `trigger` replaces the file's own number, which is 0 if it has none.
    """
    folder = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on an unknown user)
    burst = _read_folder(folder) if os.path.isdir(folder) else _read_file(path)  # noqa: PTH112
    if burst.note:
        message = redact(f"{os.fspath(path)}: {burst.note}")
        warnings.warn_explicit(message, DataWarning, "grbsearch", 0)
    return burst if trigger is None else replace(burst, trigger=trigger)


def parse_burst(content: bytes, path: str) -> Burst:
    """The burst in the content of a file, which may be gzipped."""
    try:
        return _parse(unpack(content, MAX_FILE_BYTES))
    except DataError as error:
        raise DataError(redact(f"{path}: {error}")) from None


def _read_file(path: str | os.PathLike[str]) -> Burst:
    return parse_burst(read_packed(path, MAX_FILE_BYTES), os.fspath(path))


def _read_folder(folder: Path) -> Burst:
    parts = [_read_file(path) for path in sorted(folder.glob("*_bfits_*"))]
    try:
        if not parts:
            return read_gbm_folder(folder)
        if len({part.trigger for part in parts}) > 1:
            raise DataError("it holds the files of several bursts: give those of one")
    except DataError as error:
        raise DataError(f"{folder}: {error}") from None
    return replace(parts[0], curves={k: v for part in parts for k, v in part.curves.items()})


def _parse(data: bytes) -> Burst:
    if is_fits(data):
        with open_fits(data) as hdus:
            return _parse_fits(hdus, data)
    text = decode(data)
    if not text.strip():
        raise DataError("it is empty")
    if is_html(text[:200].encode()):
        raise DataError("it is an HTML or XML page, not a light curve")
    if is_tte_ascii(text):
        return read_tte_ascii(text)
    if is_cat64ms(text):
        return read_cat64ms(text)
    return table_burst(read_ecsv(text) if is_ecsv(text) else read_delimited(text))


def _parse_fits(hdus: fits.HDUList, data: bytes) -> Burst:
    header = hdus[0].header
    name = burst_name(header.get("OBJECT", ""))
    if is_bfits(hdus):
        return read_bfits(data)
    if is_photon_list(hdus):
        photons = read_photons(hdus)
        trigger, curves = header_trigger(header.get("BATSE_TR")), {"tte": triggered_curve(photons)}
        return replace(batse_burst(trigger, curves, name, photons.triggered), photons=photons)
    if is_gbm(hdus):
        return read_one_file(hdus, data)
    return table_burst(read_fits_table(hdus))
