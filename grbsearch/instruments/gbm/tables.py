"""Catalogue values: from HEASARC's table of all bursts, or from one burst's own files."""

import math
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from grbsearch.core.catalogue import TableRows
from grbsearch.core.errors import DataError
from grbsearch.instruments.fitsfile import open_fits
from grbsearch.instruments.gbm.names import SODIUM_IODIDE, catalogue_name, trigger_in
from grbsearch.instruments.gbm.record import detector_named

CATALOGUE = "fermigbrst.fits"
# Each value's column in the table, and its keyword in a bcat, tcat or trigdat file.
_VALUES = {
    "t50": ("T50", "T50"),
    "t90": ("T90", "T90"),
    "t50_start": ("T50_START", "T50START"),
    "t90_start": ("T90_START", "T90START"),
    "ra": ("RA", "RA_OBJ"),
    "dec": ("DEC", "DEC_OBJ"),
    "peak_flux_64": ("FLUX_64", "PF64"),
    "peak_flux_256": ("FLUX_256", "PF256"),
    "peak_flux_1024": ("FLUX_1024", "PFLX"),
}


def parse_catalogue(data: bytes) -> TableRows:
    with open_fits(data) as hdus:
        table = hdus[-1].data
        names = {name.upper() for name in getattr(table, "names", ())}
        key = next((name for name in ("TRIGGER_NAME", "NAME") if name in names), None)
        if key is None:
            raise DataError("it is not the burst catalogue: it has no NAME or TRIGGER_NAME column")
        triggers = [trigger_in(str(name)) for name in table[key]]
        values = {
            value: np.array(table[name], float).tolist()
            for value, (name, _) in _VALUES.items()
            if name in names
        }
    return {
        trigger: {"name": catalogue_name(trigger), **{k: v[row] for k, v in values.items()}}
        for row, trigger in enumerate(triggers)
        if trigger
    }


@dataclass(frozen=True)
class TriggerFile:
    detectors: tuple[str, ...]
    """The sodium-iodide detectors that the catalogue used, or else that triggered."""
    values: dict[str, float]


def read_trigger_file(hdus: fits.HDUList) -> TriggerFile:
    """A bcat, tcat or trigdat file."""
    header = hdus[0].header
    if "DETECTOR DATA" in hdus:
        named = set(map(detector_named, hdus["DETECTOR DATA"].data["DETNAM"]))
    else:
        flags = zip(SODIUM_IODIDE, str(header.get("DET_MASK", "")).strip(), strict=False)
        named = {detector for detector, flag in flags if flag == "1"}
    values = {key: header.get(keyword) for key, (_, keyword) in _VALUES.items()}
    return TriggerFile(
        tuple(detector for detector in SODIUM_IODIDE if detector in named),
        {k: float(v) for k, v in values.items() if isinstance(v, int | float) and math.isfinite(v)},
    )
