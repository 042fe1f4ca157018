"""ECSV and FITS tables, which state their own types and units."""

import math
import warnings

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time, TimeDelta

from grbsearch.core.errors import DataError
from grbsearch.instruments.user.columns import Column, Sheet, check_size, role_of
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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = Table.read(lines, format="ascii.ecsv")
    except Exception as error:  # Astropy and YAML raise many kinds.
        raise DataError(f"the ECSV table is damaged ({str(error)[:120]})") from None

    columns = []
    for name in table.colnames:
        column = table[name]
        if isinstance(column, Time | TimeDelta):
            # Julian dates need no table of leap seconds, which Astropy would try to download.
            first = column.jd1.flat[0] if isinstance(column, Time) and len(column) else 0.0
            columns.append(Column(name, (column.jd1 - first + column.jd2) * 86400.0, "s"))
        elif hasattr(column, "dtype") and column.dtype.kind in "biuf":
            values = np.array(getattr(column, "value", column), dtype=np.float64)
            values[np.asarray(getattr(column, "mask", False))] = np.nan
            columns.append(Column(name, values, str(column.unit or "")))
    scalars = {key: v for key, v in table.meta.items() if isinstance(v, str | int | float)}
    return _sheet(columns, scalars)


def read_fits_table(hdus: fits.HDUList) -> Sheet:
    """The first table that has times and counts or rates."""
    tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    roles = [set(map(role_of, hdu.columns.names)) for hdu in tables]
    timed = [i for i, found in enumerate(roles) if found & {"time", "start", "centre"}]
    if not timed:
        raise DataError("the FITS file has no table with a TIME or START column")
    hdu = tables[next((i for i in timed if roles[i] & {"counts", "rate"}), timed[0])]
    if hdu.name == "EVENTS":
        raise DataError("it is a list of events, not binned counts: bin it first")
    check_size(hdu.header["NAXIS2"], len(hdu.columns))
    check_size(len(hdu.data), sum(math.prod(hdu.data[c.name].shape[1:]) for c in hdu.columns))

    columns = []
    for column in hdu.columns:
        raw = hdu.data[column.name]
        if raw.dtype.kind in "biuf":
            values = np.array(raw, dtype=np.float64)
            if raw.dtype.kind in "iu" and isinstance(column.null, int):
                values[values == column.null + (column.bzero or 0)] = np.nan
            columns.append(Column(column.name, values, column.unit or ""))
    return _sheet(columns, {**hdus[0].header, **hdu.header})


def _sheet(columns: list[Column], keywords: dict) -> Sheet:
    if not columns or len(columns[0].values) == 0:
        raise DataError("the table has no rows of numbers")
    for column in columns:
        if column.values.ndim > 2 or column.values.size == 0:
            raise DataError(f"the column {column.name!r} is not one value for each channel")
    check_size(len(columns[0].values), sum(column.values[0].size for column in columns))
    return Sheet(columns, {str(key).upper(): value for key, value in keywords.items()})
