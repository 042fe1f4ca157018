"""ECSV and FITS tables, which state their own types and units."""

import warnings
from collections.abc import Mapping

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time, TimeDelta

from grbsearch.core.errors import DataError
from grbsearch.instruments.user.columns import TIME_ROLES, Column, Sheet, check_size, role_of
from grbsearch.storage.textfiles import describe_size

MAX_ECSV_HEADER = 2**18


def is_ecsv(text: str) -> bool:
    return text[:1000].lstrip().startswith("# %ECSV")


def read_ecsv(text: str) -> Sheet:
    check_size(text.count("\n") - MAX_ECSV_HEADER // 2, 1)
    lines = [line for line in text.split("\n") if line.strip()]
    header = [line for line in lines if line.lstrip().startswith("#")]
    if sum(map(len, header)) > MAX_ECSV_HEADER:
        raise DataError(f"the ECSV header is over the limit of {describe_size(MAX_ECSV_HEADER)}")
    check_size(len(lines) - len(header) - 1, sum("datatype:" in line for line in header) - 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(lines, format="ascii.ecsv")
    except Exception as error:  # Astropy and YAML raise many kinds.
        raise DataError(f"the ECSV table is damaged ({str(error)[:120]})") from None
    return _sheet(table, table.meta)


def read_fits_table(hdus: fits.HDUList) -> Sheet:
    """The first table that has times, or better still times and counts or rates."""
    tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    timed = [hdu for hdu in tables if _has(hdu, *TIME_ROLES)]
    if not timed:
        raise DataError("the FITS file is not a light curve: no table has a TIME or START column")
    hdu = max(timed, key=lambda hdu: _has(hdu, "counts", "rate"))
    if hdu.name == "EVENTS":
        raise DataError("it is a list of events, not binned counts: bin it first")
    check_size(hdu.header["NAXIS2"], max(len(hdu.columns), hdu.header["NAXIS1"] // 8))
    table = Table.read(hdu, unit_parse_strict="silent")
    for column in hdu.columns:  # Astropy does not offset TNULL by TZERO.
        if isinstance(column.null, int) and column.bzero:
            table[column.name].mask = hdu.data[column.name] == column.null + column.bzero
    return _sheet(table, {**hdus[0].header, **hdu.header})


def _has(hdu: fits.BinTableHDU, *roles: str) -> bool:
    return any(role_of(name) in roles for name in hdu.columns.names)


def _sheet(table: Table, keywords: Mapping) -> Sheet:
    columns = []
    for name, column in table.columns.items():
        if isinstance(column, Time | TimeDelta):
            # Julian dates need no table of leap seconds, which Astropy would try to download.
            first = column.jd1.flat[0] if isinstance(column, Time) and len(column) else 0.0
            columns.append(Column(name, (column.jd1 - first + column.jd2) * 86400.0, "s"))
        elif hasattr(column, "dtype") and column.dtype.kind in "biuf":
            if column.ndim > 2 or column.size == 0:
                raise DataError(f"the column {name!r} is not one value for each bin and channel")
            check_size(len(column), column[0].size + sum(c.values[0].size for c in columns))
            values = np.array(getattr(column, "value", column), dtype=np.float64)
            values[np.asarray(getattr(column, "mask", False))] = np.nan
            columns.append(Column(name, values, str(column.unit or "")))
    return Sheet(columns, {str(key).upper(): value for key, value in keywords.items()})
