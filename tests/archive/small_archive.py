"""Tiny BATSE files with known counts, and archives made of them."""

import gzip
import io

import numpy as np
from astropy.io import fits

from grbsearch.archive.settings import ArchiveSettings
from grbsearch.core.lightcurve import LightCurve
from grbsearch.instruments.batse import paths
from grbsearch.store.reader import Store


def make_curve(seed, n_bins=200, width=0.064, n_channels=4, mean=150, first=-2.048):
    edges = first + width * np.arange(n_bins + 1)
    counts = np.random.default_rng(seed).poisson(mean, (n_channels, n_bins))
    return LightCurve(edges[:-1], edges[1:], counts, np.ones(counts.shape, dtype=bool))


def bfits(curve, trigger, change=None, **keywords):
    """A BFITS file's bytes. `change` may alter the times, rates and errors before writing."""
    times = np.column_stack([curve.start, curve.stop])
    rates, errors = (curve.counts / curve.widths).T, (np.sqrt(curve.counts) / curve.widths).T
    if change:
        change(times, rates, errors)
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("TIMES", "2E", array=times),
            fits.Column("RATES", "4E", array=rates),
            fits.Column("ERRORS", "4E", array=errors),
        ]
    )
    table.header.update({"DSELECT": "NNNNNYYN", **keywords})
    primary = fits.PrimaryHDU()
    primary.header.update(BATSE_TR=trigger, OBJECT="GRB990101")
    file = io.BytesIO()
    fits.HDUList([primary, table]).writeto(file)
    return file.getvalue()


def cat64ms(rows, trigger, n_early):
    lines = [" trig#  npts nlasc 1preb", f"{trigger} {len(rows)} {n_early} 0"]
    return "\n".join(lines + ["".join(f"{value:16.8E}" for value in row) for row in rows]) + "\n"


def put(folder, path, content):
    (folder / path).parent.mkdir(parents=True, exist_ok=True)
    (folder / path).write_bytes(content if isinstance(content, bytes) else content.encode())


def put_burst(folder, trigger, kind="discsc", seed=0, place=0):
    curve = make_curve([seed, trigger], 150 + trigger % 50, 0.005 if kind == "tte" else 0.064)
    path = paths.fits_files(f"{kind}_bfits", trigger)[place]
    put(folder, path, gzip.compress(bfits(curve, trigger)))
    return curve


def write_archive(folder, triggers, seed=0):
    """Each burst has a discsc file and a row in two tables. Two more tables are empty."""
    for trigger in triggers:
        put_burst(folder, trigger, seed=seed)
    basic = "".join(f"{t} GRB 990101 1 2.0 10.0 20.0 1 1 1 1 N N\n" for t in triggers)
    put(folder, "tables/basic_table.txt", basic)
    put(folder, "tables/duration_table.txt", "".join(f"{t} 1 0 0 {t} 0 0\n" for t in triggers))
    for name in ("4br_grossc.cmaxmin", "flux_table_4b.txt"):
        put(folder, f"tables/{name}", "")
    return folder


def quick(url, **changes):
    return ArchiveSettings(**{"url": str(url), "backoff": 0.001, **changes})


def contents(store_url):
    """Every record, after checking that each stored burst loads and matches its hash."""
    store = Store(store_url)
    records = store.records()
    stored = [trigger for trigger, record in records.items() if record.state == "ok"]
    assert [burst.trigger for burst in store.load_many(stored)] == stored
    return records


def assert_same_curve(found, expected):
    np.testing.assert_array_equal(found.valid, expected.valid)
    np.testing.assert_array_equal(found.counts * found.valid, expected.counts * expected.valid)
    np.testing.assert_allclose(found.start, expected.start, rtol=0, atol=1e-4)
    np.testing.assert_allclose(found.stop, expected.stop, rtol=0, atol=1e-4)
