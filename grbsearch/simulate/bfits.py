"""A light curve as the bytes of a BATSE BFITS file.

The cards are formatted here because astropy takes longer to build a file than to simulate it.
"""

import gzip
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import LightCurve

_BLOCK = 2880
_DATA_TYPES = {"tte": "DISCLA,DISCSC,PREB,TTE", "discsc": "DISCLA,DISCSC,PREB"}
_CALIBRATION = np.array(
    [(detector, (25, 60, 110, 320, 1e5)) for detector in (0, 1)],
    dtype=[("CAL_DET", ">i2"), ("E_EDGES", ">f4", 5)],
)
_ROW = np.dtype([("TIMES", ">f4", 2), ("RATES", ">f4", 4), ("ERRORS", ">f4", 4)])
_UNITS = {"E_EDGES": "keV", "TIMES": "s", "RATES": "count /s", "ERRORS": "count /s"}


def _header(cards: Mapping[str, object]) -> bytes:
    lines = []
    for key, value in cards.items():
        if isinstance(value, str):
            text = "'{:8}'".format(value[:32].replace("'", "''"))
        else:
            text = f"{'FT'[value] if isinstance(value, bool) else value:>20}"
        lines.append(f"{key:8}= {text}".ljust(80))
    header = ("".join(lines) + "END").encode("ascii", "replace")
    return header + b" " * (-len(header) % _BLOCK)


def _table(rows: NDArray[np.void], cards: Mapping[str, object]) -> bytes:
    names = rows.dtype.names or ()
    layout: dict[str, object] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2}
    layout |= {"NAXIS1": rows.itemsize, "NAXIS2": len(rows), "PCOUNT": 0, "GCOUNT": 1}
    layout["TFIELDS"] = len(names)
    for number, name in enumerate(names, start=1):
        shape = rows.dtype[name].shape
        layout[f"TTYPE{number}"] = name
        layout[f"TFORM{number}"] = f"{shape[0]}E" if shape else "1I"
        if name in _UNITS:
            layout[f"TUNIT{number}"] = _UNITS[name]
    return _header({**layout, **cards}) + rows.tobytes() + bytes(-rows.nbytes % _BLOCK)


def bfits_bytes(curve: LightCurve, trigger: int, name: str, kind: str) -> bytes:
    """A gzipped `tte` or `discsc` file. The same curve always gives the same bytes."""
    if curve.n_channels != 4:
        raise DataError(f"BFITS files hold 4 channels, but burst {trigger} has {curve.n_channels}")
    rows = np.empty(curve.n_bins, dtype=_ROW)
    rows["TIMES"] = np.column_stack([curve.start, curve.stop])
    counts, widths = curve.counts * curve.valid, np.round(curve.widths, 6)
    rows["RATES"] = (counts / widths).T
    rows["ERRORS"] = np.where(curve.valid, np.sqrt(counts) / widths, np.nan).T
    primary = {
        "SIMPLE": True,
        "BITPIX": 8,
        "NAXIS": 0,
        "EXTEND": True,
        "TELESCOP": "COMPTON GRO",
        "INSTRUME": "BATSE",
        "ORIGIN": "grbsearch simulate",
        "FILETYPE": "BATSE BURST SPECTRA",
        "OBJECT": name.replace(" ", ""),
        "BATSE_TR": int(trigger),
    }
    spectra = {
        "EXTNAME": "BATSE BURST SPECTRA",
        "DSELECT": "NNNNNNYY",
        "LO_CHAN": 1,
        "UP_CHAN": 4,
        "DET_MODE": "LAD",
        "DATATYPE": _DATA_TYPES[kind],
        "IS_SPEC": True,
        "IS_ERROR": True,
        "LTIMECOR": False,
        "BCKGSUBT": False,
    }
    calibration = _table(_CALIBRATION, {"EXTNAME": "BATSE_E_CALIB"})
    content = _header(primary) + calibration + _table(rows, spectra)
    return gzip.compress(content, compresslevel=1, mtime=0)
