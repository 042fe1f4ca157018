"""Whatever a file holds, a reader gives a sound result or a `DataError`."""

import contextlib
import io
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import LightCurve
from grbsearch.instruments.batse.tables import TABLE_FILES
from grbsearch.instruments.files import DataWarning, read_burst
from grbsearch.storage.textfiles import parse_triggers
from tests.archive.small_archive import assert_same_curve, bfits, cat64ms, make_curve
from tests.catalogue import parse_tables

pytestmark = pytest.mark.filterwarnings("ignore::grbsearch.instruments.files.DataWarning")

CURVE = make_curve(0, 8)
TOKENS = [
    *',;"#.-e \n\0(',
    "nan",
    "inf",
    "1e308",
    "-1",
    "0",
    "99999999999999999999",
    "²",
    "time",
    "T",
]


def saved(file_format):
    table = Table({"time": CURVE.centres, "ch1": CURVE.counts[0], "ch2": CURVE.counts[1]})
    file = io.BytesIO() if file_format == "fits" else io.StringIO()
    table.write(file, format=file_format)
    return file.getvalue() if file_format == "fits" else file.getvalue().encode()


def photon_list():
    times = np.linspace(0, 1, 40)
    values = {
        "DET_NUM": ("I", 3),
        "N_PHOTON": ("J", 40),
        "T_START": ("2E", [0, -9.9e10]),
        "T_STOP": ("2E", [1, -9.9e10]),
        "TIMES": ("PE()", times),
        "CHANNELS": ("PI()", np.ones(40, dtype="i2")),
    }
    columns = [fits.Column(name, form, array=[value]) for name, (form, value) in values.items()]
    file = io.BytesIO()
    fits.BinTableHDU.from_columns(columns).writeto(file)
    return file.getvalue()


SAMPLES = {
    "csv": lambda: saved("ascii.csv"),
    "ecsv": lambda: saved("ascii.ecsv"),
    "fits": lambda: saved("fits"),
    "bfits": lambda: bfits(CURVE, 1),
    "ascii": lambda: cat64ms(CURVE.counts.T, 1, 0).encode(),
    "photons": photon_list,
}


def mutations(sample, n_files):
    rng = np.random.default_rng(0)
    # Most of a FITS file is padding, where a change tells nothing.
    places = [place for place, byte in enumerate(sample) if byte not in b" \0"]
    for _ in range(n_files):
        data = bytearray(sample)
        for place in rng.choice(places, rng.integers(1, 3)):
            token = (
                TOKENS[rng.integers(len(TOKENS))].encode() if rng.random() < 0.7 else rng.bytes(1)
            )
            replaced = len(token) if sample.startswith(b"SIMPLE") else rng.integers(0, 8)
            data[place : place + replaced] = token
        yield bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files(tmp_path, kind, n_files=120):
    sample, outcomes = SAMPLES[kind](), set()
    for data in [sample, *mutations(sample, n_files)]:
        (tmp_path / "file").write_bytes(data)
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", DataWarning)
                (curve,) = read_burst(tmp_path / "file").curves.values()
        except DataError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert curve.valid.any()
            assert curve.counts.max() < 2**31
    assert outcomes == {"read", "refused"}


@given(st.lists(st.sampled_from([*TOKENS, "105", "trigger", " 1.5"]), max_size=30).map("".join))
def test_damaged_lists_and_tables(text):
    with contextlib.suppress(DataError):
        assert min(parse_triggers(text)) >= 0
    for name in TABLE_FILES:
        with contextlib.suppress(DataError):
            assert "t90" in parse_tables({name: text}).colnames


@given(
    seed=st.integers(0, 2**16),
    n_channels=st.integers(1, 12),
    mean=st.sampled_from([0.05, 3, 200, 1e5]),
    delimiter=st.sampled_from(",;\t |"),
    as_rates=st.booleans(),
)
def test_poisson_counts_are_always_accepted_and_exact(
    tmp_path_factory, seed, n_channels, mean, delimiter, as_rates
):
    rng = np.random.default_rng(seed)
    width = rng.choice([0.005, 0.064, 1.024], 160)
    start = np.cumsum(np.r_[0, width[:-1]] + (rng.random(160) < 0.05)) - 30
    counts = rng.poisson(mean * width / 0.064, (n_channels, 160))
    names = [
        "start",
        "stop",
        *(f"{'rate' if as_rates else 'counts'}{n}" for n in range(n_channels)),
    ]
    table = np.column_stack([start, start + width, (counts / width if as_rates else counts).T])
    path = tmp_path_factory.getbasetemp() / "poisson.csv"
    np.savetxt(path, table, "%.12g", delimiter, header=delimiter.join(names))
    expected = LightCurve(start, start + width, counts, np.ones(counts.shape, dtype=bool))
    assert_same_curve(read_burst(path).curves["user"], expected)
