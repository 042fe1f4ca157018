"""Fermi GBM's time-tagged events, read through the Gamma-ray Data Tools."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils import iers

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import LightCurve
from grbsearch.core.photons import bin_photons, on_grid

_WIDTH = 0.005
# Edges in keV. The sodium-iodide bands are close to BATSE's, so hardness means much the same.
_SODIUM_IODIDE = (8.0, 50.0, 100.0, 300.0, 900.0)
_BISMUTH_GERMANATE = (250.0, 500.0, 1000.0, 5000.0, 38000.0)


def is_gbm_tte(hdus: fits.HDUList) -> bool:
    is_gbm = str(hdus[0].header.get("INSTRUME", "")).strip() == "GBM"
    return is_gbm and any(hdu.name == "EVENTS" for hdu in hdus)


def read_gbm_tte(data: bytes) -> LightCurve:
    """One detector's counts in 5 ms bins and four energy bands."""
    # The tools handle dates, for which Astropy may otherwise download a table of leap seconds.
    with iers.conf.set_temp("auto_download", False), tempfile.TemporaryDirectory() as folder:
        try:
            from gdt.missions.fermi.gbm.tte import GbmTte
        except ImportError:
            raise DataError(
                "it is a Fermi GBM TTE file, which needs an extra: pip install 'grbsearch[gbm]'"
            ) from None
        path = Path(folder) / "tte.fit"
        path.write_bytes(data)
        tte = GbmTte.open(path)
    times = np.asarray(tte.data.times, dtype=np.float64)
    spans = np.array(tte.gti.as_list(), dtype=np.float64)
    origin = 0.0 if tte.trigtime else spans.min()

    edges = _BISMUTH_GERMANATE if str(tte.detector).startswith("b") else _SODIUM_IODIDE
    energies = np.sqrt(np.multiply(tte.ebounds.low_edges(), tte.ebounds.high_edges()))
    band_of_channel = np.digitize(energies, edges)
    # The last channel gathers every larger pulse, most of them from particles.
    band_of_channel[-1] = len(edges)
    bands = band_of_channel[np.asarray(tte.data.channels)]
    keep = (bands >= 1) & (bands < len(edges))
    # The stated good time can begin before the first event, which would look like empty bins.
    spans = spans.clip(times.min(), times.max()) - origin
    return bin_photons(
        times[keep] - origin, bands[keep], len(edges) - 1, on_grid(spans.tolist(), _WIDTH), _WIDTH
    )
