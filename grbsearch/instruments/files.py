"""One burst from one file of any supported kind, recognised by its content."""

import os
import warnings
from dataclasses import replace

from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import redact
from grbsearch.instruments.batse.bfits import batse_burst, is_bfits, read_bfits
from grbsearch.instruments.batse.cat64ms import is_cat64ms, read_cat64ms
from grbsearch.instruments.batse.photons import is_photon_list, read_photons, triggered_curve
from grbsearch.instruments.batse.tte_ascii import is_tte_ascii, read_tte_ascii
from grbsearch.instruments.fitsfile import burst_name, header_trigger, is_fits, is_html, open_fits
from grbsearch.instruments.gbm.tte import is_gbm_tte, read_gbm_tte
from grbsearch.instruments.user.astropy_tables import is_ecsv, read_ecsv, read_fits_table
from grbsearch.instruments.user.delimited import read_delimited
from grbsearch.instruments.user.table import table_burst
from grbsearch.storage.textfiles import decode, read_packed, unpack

MAX_FILE_BYTES = 256 * 2**20


class DataWarning(UserWarning):
    """What was assumed in reading a file, or is known to be amiss in it."""


def read_burst(path: str | os.PathLike[str], trigger: int | None = None) -> Burst:
    """The burst in a file. `trigger` replaces the file's own number, which is 0 if it has none."""
    burst = parse_burst(read_packed(path, MAX_FILE_BYTES), os.fspath(path))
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
    if is_gbm_tte(hdus):
        return Burst(0, {"user": read_gbm_tte(data)}, name, instrument="gbm")
    return table_burst(read_fits_table(hdus))
