"""Write bursts into a folder laid out like the BATSE archive, one at a time."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import astuple, fields
from math import isfinite
from pathlib import Path

from astropy.table import Table

from grbsearch.core.errors import StorageError
from grbsearch.core.lightcurve import Burst
from grbsearch.simulate.bfits import bfits_bytes
from grbsearch.simulate.instrument import TIMESCALES
from grbsearch.simulate.truth import Truth

TRUTH_FILE = "truth.ecsv"
_TABLES = ("basic_table.txt", "duration_table.txt", "4br_grossc.cmaxmin", "flux_table_4b.txt")
_UNITS = {"delay": "s", "mass": "solMass", "t50": "s", "t90": "s", "peak_flux": "1/(cm2 s)"}


def _burst_folder(trigger: int) -> str:
    first = (trigger - 1) // 200 * 200 + 1
    return f"trigger/{first:05d}_{first + 199:05d}/{trigger:05d}_burst"


def _table_rows(burst: Burst) -> Iterator[tuple[str, str]]:
    """Each table's text for this burst. As in the real tables, unknown values mean no row."""
    known: Mapping[str, float] = {k: v for k, v in burst.catalogue.items() if isfinite(v)}
    basic, duration, cmax_cmin, flux = _TABLES
    label = f"{burst.trigger:6d}"
    position = f"{known.get('ra', 0):7.2f} {known.get('dec', 0):7.2f}"
    yield basic, f"{label}  {burst.name:11} 8367  0.0000 {position}  0.00  0.00  1.00  90.00 N N\n"
    if known.keys() >= {"t50", "t90", "t50_start", "t90_start"}:
        parts = (f" {known[t]:11.3f} {0:11.3f} {known[t + '_start']:11.3f}" for t in ("t50", "t90"))
        yield duration, label + "".join(parts) + "\n"
    ratios = [known.get(f"cmax_cmin_{ms}", -999) for ms in TIMESCALES]
    if max(ratios) > 0:
        parts = (
            f" {r:11.3f} {counts:6d}" for r, counts in zip(ratios, (66, 132, 264), strict=True)
        )
        yield cmax_cmin, label + "".join(parts) + "\n"
    keys = [f"fluence_{c}" for c in range(1, 5)] + [f"peak_flux_{ms}" for ms in TIMESCALES]
    if known.keys() >= set(keys):
        fluences = [f" {known[key]:11.4e} {0:11.4e}" for key in keys[:4]]
        peaks = [f"      {known[key]:11.4f} {0:11.4f} {0:11.4f}\n" for key in keys[4:]]
        yield flux, "{}{}{}\n      {}{}\n".format(label, *fluences) + "".join(peaks)


def _write_files(root: Path, burst: Burst) -> None:
    # A 64 ms curve that was not a BFITS file becomes the discsc file, unless there is one.
    curves = {("tte" if s == "tte" else "discsc"): c for s, c in burst.curves.items()}
    curves |= {s: c for s, c in burst.curves.items() if s == "discsc"}
    folder = root / _burst_folder(burst.trigger)
    folder.mkdir(parents=True)
    for kind, curve in curves.items():
        content = bfits_bytes(curve, burst.trigger, burst.name, kind)
        (folder / f"{kind}_bfits_{burst.trigger}.fits.gz").write_bytes(content)


def write_bursts(
    folder: str | Path, bursts: Iterable[tuple[Burst, Truth]], meta: Mapping[str, object]
) -> Table:
    """Write the files and tables into a new or empty folder, and the truth table last."""
    root = Path(folder)
    rows = []
    try:
        if root.exists() and any(root.iterdir()):
            raise StorageError(f"{root} is not empty: write the archive to a new folder")
        (root / "tables").mkdir(parents=True)
        with ExitStack() as stack:
            tables = {n: stack.enter_context((root / "tables" / n).open("w")) for n in _TABLES}
            for burst, truth in bursts:
                _write_files(root, burst)
                for name, text in _table_rows(burst):
                    tables[name].write(text)
                rows.append(astuple(truth))
        names = [field.name for field in fields(Truth)]
        table = Table(rows=rows, names=names, units=_UNITS, meta=dict(meta))
        table.write(root / TRUTH_FILE)
    except OSError as error:
        raise StorageError(f"cannot write an archive in {root}: {error.strerror}") from error
    return table
