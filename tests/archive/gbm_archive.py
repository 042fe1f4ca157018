"""Small Fermi GBM files with known events, and archives made of them."""

import io

import numpy as np
from astropy.io import fits

from grbsearch.instruments.gbm.names import SODIUM_IODIDE, burst_folder
from tests.archive.small_archive import put

T0 = 275631628.986532
EDGES = np.geomspace(4.5, 2000, 129)
CTIME_FIRSTS = [0, 20, 37, 51, 66, 88, 100, 113]
"""The first TTE channel of each CTIME channel."""
SPAN = (-12.8, 25.6)


def events(seed, peak=0.0, rate=500.0):
    """The times and channels of a background, and of a pulse of `peak` counts."""
    rng = np.random.default_rng(seed)
    quiet = rng.uniform(*SPAN, rng.poisson(rate * (SPAN[1] - SPAN[0])))
    times = np.sort(np.r_[quiet, rng.gamma(2, 0.4, rng.poisson(peak))])
    return times, rng.integers(0, 128, len(times))


def fits_bytes(trigger, tables=(), **keywords):
    primary = fits.PrimaryHDU()
    primary.header.update(INSTRUME="GBM", OBJECT=f"GRB{trigger:09d}", TRIGTIME=T0)
    primary.header.update(keywords)
    hdus = [primary]
    for name, columns in dict(tables).items():
        hdus.append(fits.BinTableHDU(np.rec.fromarrays(**_layout(columns)), name=name))
    file = io.BytesIO()
    fits.HDUList(hdus).writeto(file)
    return file.getvalue()


def _layout(columns):
    arrays = [np.asarray(values) for values in columns.values()]
    dtype = [(name, a.dtype, a.shape[1:]) for name, a in zip(columns, arrays, strict=True)]
    return {"arrayList": arrays, "dtype": dtype}


def _detector_file(trigger, detector, kind, edges, tables, good=(SPAN,)):
    name = f"{'NAI' if detector[0] == 'n' else 'BGO'}_{int(detector[1], 16):02d}"
    start, stop = T0 + np.transpose(good)
    bounds = {"EBOUNDS": {"E_MIN": edges[:-1], "E_MAX": edges[1:]}}
    tables = {**bounds, **tables, "GTI": {"START": start, "STOP": stop}}
    return fits_bytes(trigger, tables, FILETYPE="DATA", DATATYPE=kind, DETNAM=name)


def tte(trigger, detector, times, channels, good=(SPAN,)):
    table = {"EVENTS": {"TIME": T0 + times, "PHA": channels.astype(np.int16)}}
    return _detector_file(trigger, detector, "TTE", EDGES, table, good)


def ctime(trigger, detector, times, channels, change=None):
    """The same events in 64 ms rows. `change` may alter the columns before writing."""
    edges = np.linspace(*SPAN, 601)
    counts = np.histogram2d(times, channels, [edges, [*CTIME_FIRSTS, 128]])[0]
    rows = {
        "COUNTS": counts.astype(np.int16),
        "EXPOSURE": np.diff(edges) - 2.6e-6 * counts.sum(axis=1),
        "QUALITY": np.zeros(600, np.int16),
        "TIME": T0 + edges[:-1],
        "ENDTIME": T0 + edges[1:],
    }
    if change:
        change(rows)
    energies = EDGES[[*CTIME_FIRSTS, 128]]
    return _detector_file(trigger, detector, "CTIME", energies, {"SPECTRUM": rows})


def tcat(trigger, detectors):
    mask = "".join(str(int(detector in detectors)) for detector in SODIUM_IODIDE)
    return fits_bytes(trigger, FILETYPE="TRIGGER ENTRY", DET_MASK=mask, RA_OBJ=12.5)


def bcat(trigger, detectors):
    names = [f"{'NAI' if d[0] == 'n' else 'BGO'}_{int(d[1], 16):02d}" for d in detectors]
    tables = {"DETECTOR DATA": {"DETNAM": names}}
    return fits_bytes(trigger, tables, FILETYPE="SPECTRAL FITS", T90=2.5)


def catalogue(triggers):
    columns = {"NAME": [f"GRB{t:09d}" for t in triggers], "T90": [7.0] * len(triggers)}
    return fits_bytes(0, {"FERMIGBRST": columns})


def path_of(trigger, kind, detector="all", version=0):
    suffix = "pha" if kind == "ctime" else "fit"
    name = f"glg_{kind}_{detector}_bn{trigger:09d}_v{version:02d}.{suffix}"
    return f"{burst_folder(trigger)}/current/{name}"


def put_burst(folder, trigger, peaks, without_tte=(), named=None):
    """`peaks` gives each detector's pulse. Returns each one's events."""
    recorded = {d: events([trigger, int(d[1], 16)], peak) for d, peak in peaks.items()}
    for detector, photons in recorded.items():
        put(folder, path_of(trigger, "ctime", detector), ctime(trigger, detector, *photons))
        if detector not in without_tte:
            put(folder, path_of(trigger, "tte", detector), tte(trigger, detector, *photons))
    if named:
        put(folder, path_of(trigger, "tcat"), tcat(trigger, named))
    return recorded


def write_archive(folder, triggers):
    for trigger in triggers:
        put_burst(folder, trigger, {"n0": 2000, "n1": 1500}, named=("n0", "n1"))
    put(folder, "tables/fermigbrst.fits", catalogue(triggers))
    return folder
