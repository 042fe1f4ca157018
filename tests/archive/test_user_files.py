import gzip
import io
import warnings

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import LightCurve
from grbsearch.core.photons import MAX_BINS
from grbsearch.instruments.files import DataWarning, read_burst
from tests.archive.small_archive import assert_same_curve, make_curve

pytestmark = pytest.mark.filterwarnings("ignore::grbsearch.instruments.files.DataWarning")

CURVE = make_curve(0, 120, n_channels=2, mean=1000)
START, STOP, CENTRE, (LOW, HIGH) = CURVE.start, CURVE.stop, CURVE.centres, CURVE.counts
WIDTH = np.full(120, 0.064)
MAXIMA = np.random.default_rng(0).poisson(30, (120, 125)).max(axis=1)


def as_csv(columns):
    rows = (
        ",".join(f"{value:.12g}" for value in row) for row in zip(*columns.values(), strict=True)
    )
    return "\n".join([",".join(columns), *rows]) + "\n"


CLEAN = as_csv({"start": START, "stop": STOP, "counts_1": LOW, "counts_2": HIGH})


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "curve"
        if isinstance(content, Table):
            content.write(path, overwrite=True, **options)
        else:
            content = as_csv(content) if isinstance(content, dict) else content
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_burst(path).curves["user"]

    return read


def grouped(mark):
    rows = zip(START, STOP, LOW, HIGH, strict=True)
    lines = "".join(f"{a:.3f};{b:.3f};{c:,};{d:,}\n" for a, b, c, d in rows)
    return "start;stop;a;b\n" + lines.translate({ord(","): mark, ord("."): ",."[mark == ","]})


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": ("Données à 64 ms\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "thousands with points": grouped("."),
    "thousands with commas": grouped(","),
    "thousands with spaces": grouped("\u00a0"),
    "title and blanks": "Start time, 12:00\n,,,\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "upper case": CLEAN.upper(),
    "quotes": "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.split()),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "NumPy": "# " + CLEAN.replace(",", "  "),
    "units row": CLEAN.replace("\n", "\ns,s,count,count\n", 1),
    "real minus signs": CLEAN.replace("-", "−"),
    "reversed": "\n".join(CLEAN.split()[:1] + CLEAN.split()[:0:-1]),
    "no header": CLEAN.partition("\n")[2],
    "no header, spaces": "GRB 990123\n" + CLEAN.partition("\n")[2].replace(",", "  "),
    "no header, decimal commas": CLEAN.partition("\n")[2].replace(",", " ").replace(".", ","),
    "no header, a title": "Time history of the burst, raw\n"
    + CLEAN.partition("\n")[2].replace(",", " "),
    "numbers for names": "0,1,2,3\n" + CLEAN.partition("\n")[2],
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, name):
    assert_same_curve(read(SAVED[name]), CURVE)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": CENTRE, "ch1": LOW, "ch2": HIGH},
        {"Time (ms)": CENTRE * 1000, "25-50 keV": LOW, "50-100 keV": HIGH},
        {"": np.arange(120), "t_start": START, "dt": WIDTH, "ch10": HIGH, "ch9": LOW},
        {"TIME": START, "ENDTIME": STOP, "soft": LOW, "hard": HIGH, "both": LOW + HIGH},
        {"t": CENTRE, "total counts": LOW + HIGH, "25-50 keV": LOW, "50-100 keV": HIGH},
        {"t": CENTRE, "counts1": LOW, "counts2": HIGH, "bkg_counts": LOW / 3, "net": LOW - 999.5},
        {"time": CENTRE, "rate_1": (LOW / 0.064).round(2), "rate_2": (HIGH / 0.064).round(2)},
        {"time": CENTRE, "a [counts/s]": LOW / 0.064, "b [counts/s]": HIGH / 0.064},
        {"time": CENTRE, "exposure": WIDTH * 0.97, "rate1": LOW / 0.06208, "rate2": HIGH / 0.06208},
        {"time": CENTRE, "flux_20_50 [counts/s]": LOW / 0.064, "flux_50_99 [1/s]": HIGH / 0.064},
        {"Zeit": CENTRE, "ch1": LOW, "ch2": HIGH},
        {"t": CENTRE, "rate1": (LOW / 0.064).round(), "rate2": (HIGH / 0.064).round()},
        {"t": CENTRE, "counts1": (LOW / 0.064).round(), "counts2": (HIGH / 0.064).round()},
        {"t": CENTRE, "a": LOW, "b": HIGH, "da": LOW**0.5, "db": HIGH**0.5},
        {"time": np.tile(CENTRE, 2), "channel": np.repeat([1, 2], 120), "counts": [*LOW, *HIGH]},
    ],
    ids=",".join,
)
def test_layouts_of_columns(read, columns):
    assert_same_curve(read(columns), CURVE)


NET, ERROR = LOW - np.linspace(950, 1020, 120), LOW**0.5
DEAD = 1 - LOW / 9000


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ([CENTRE, LOW], "'column 1' is taken for the bins' centres"),
        ([np.arange(120), CENTRE, LOW], "'column 2' is taken for the bins' centres"),
        ([CENTRE, WIDTH, LOW], "'column 2' widths"),
        ([CENTRE, LOW, ERROR.round(2)], "'column 3' is taken for the error of 'column 2'"),
        ([CENTRE, LOW / 0.064, ERROR / 0.064], "rates are turned into counts"),
        ([CENTRE, NET.round(5), ERROR.round(5)], "the errors squared"),
        ([START, STOP, NET / 0.064, ERROR / 0.064], "the errors squared"),
        ({"time": CENTRE, "counts": LOW - 100, "error": ERROR}, "the errors squared"),
        ({"time": CENTRE, "net": NET, "error": ERROR.round(3)}, "the errors squared"),
        ({"time": CENTRE, "net": NET, "bkg": LOW - NET}, r"value \+ background"),
        ({"time": CENTRE, "rate": LOW / DEAD, "error": ERROR / DEAD}, "value / error"),
        ({"time": CENTRE, "flux": LOW}, None),
        ({"time": CENTRE, "counts": LOW, "bkg": np.full(120, 900)}, None),
        ({"time": CENTRE, "counts": LOW, "error": (LOW + 1) ** 0.5}, None),
        ({"time": CENTRE, "rate": LOW}, "called rates, but scatter as counts"),
    ],
)
def test_the_values_decide_and_what_was_assumed_is_said(read, columns, said):
    if isinstance(columns, list):
        columns = as_csv(dict(zip("abcd", columns, strict=False))).partition("\n")[2]
    with pytest.warns(DataWarning, match=said) if said else warnings.catch_warnings(action="error"):
        assert_same_curve(read(columns), CURVE.channel(1))


@pytest.mark.parametrize("name", ["rate_sum", "rate_9"])
def test_dates_lines_of_units_and_a_sum_of_some_channels(read, name):
    counts = make_curve(1, 60, n_channels=3).counts
    dates = np.datetime64("2021-12-31T23:58:00.25") + np.arange(61) * np.timedelta64(4, "s")
    dates = [str(date).replace("T", " ") for date in dates]
    rates = np.vstack([counts, counts[1] + counts[2]]).T / 3.9
    text = f"""start_time end_time sec_from_start exposure rate_0 rate_1 rate_2 {name}
        --- --- --- --- 70-110keV 110-370keV 370-630keV 110-630keV
        (UTC) (UTC) (s) (s) (cnt/s) (cnt/s) (cnt/s) (cnt/s)\n"""
    for at, row in enumerate(rates):
        text += f"{dates[at]}  {dates[at + 1]} {4 * at} 3.9 {' '.join(f'{r:g}' for r in row)}\n"
    curve = read(text)
    np.testing.assert_array_equal(curve.counts, counts)
    np.testing.assert_allclose([curve.start, curve.stop - 4], [np.arange(60) * 4] * 2, atol=1e-5)
    np.testing.assert_allclose(curve.live, 0.975)
    assert curve.energy_edges == (70, 110, 370, 630)


@pytest.mark.parametrize(
    ("offset", "keywords"),
    [
        (20, {"TIMEZERO": 3e8, "TRIGTIME": 3e8 + 20}),
        (20, {"TIMEZERI": 300000000, "TIMEZERF": 0.5, "TRIGTIME": 3e8 + 20.5}),
        (3e8 - 3.4, {"TIMEZERO": 3.4, "TRIGTIME": 3e8}),
        (20, {"TIMEZERO": -20.0}),
        (0, {"TIMEZERO": 0.0, "TRIGTIME": 3e8}),
    ],
)
def test_timezero_is_added(read, offset, keywords):
    table = Table({"TIME": CENTRE + offset, "COUNTS": CURVE.counts.T}, meta=keywords)
    assert_same_curve(read(table, format="fits"), CURVE)


@pytest.mark.parametrize("kind", ["long burst", "pulsar", "flares"])
def test_raw_counts_that_are_never_quiet_are_read(read, kind):
    rng, time = np.random.default_rng(3), np.arange(160) * 2.048
    mean = {
        "long burst": 15000 + 3e4 * np.abs(rng.normal(size=160).cumsum()) * (time > 30),
        "pulsar": 15000 + 400 * np.sin(2 * np.pi * time / 4.9),
        "flares": 50 + 2000 * (rng.random(160) < 0.1),
    }[kind]
    counts = rng.poisson(mean)
    with pytest.warns(DataWarning, match="taken for variability"):
        np.testing.assert_array_equal(read({"time": time, "counts": counts}).counts, [counts])


@pytest.mark.parametrize(
    ("name", "start", "totals"),
    [
        ("tteascii.00551", -0.17, [9442, 7963, 7808, 3691]),
        ("redback_910505.csv", -29.184, [452270, 317042, 215704, 111873]),
        ("konus_090709A.txt", -0.544, [66373]),
        ("grbalpha_210807A.txt", 0, [107362, 71088, 60367, 740]),
        ("gbm_net_counts_090717.txt", -25.024, [1142379]),
        ("ogip_timezero.lc", -20, [107748]),
    ],
)
def test_real_files(real_archive, name, start, totals):
    (curve,) = read_burst(real_archive.parent / "ordinary" / name).curves.values()
    assert curve.counts.sum(axis=1).tolist() == totals
    assert curve.start[0] == pytest.approx(start, abs=1e-3)
    assert curve.valid.all()


def test_real_maxima_are_refused_by_their_values_too(real_archive, read):
    path = real_archive.parent / "ordinary" / "swift_maximum_counts.lc.gz"
    with pytest.raises(DataError, match="largest count in each interval"):
        read_burst(path)
    rows = fits.getdata(path, 1)
    with pytest.raises(DataError, match="maxima"):
        read({"time": rows["TIME"], "counts": rows["ARRAY_CNTS"][:, 1]})


@pytest.mark.parametrize("name", ["bn101014175", "bn110903111", "bn171126216"])
def test_real_long_and_restless_bursts_are_read(real_archive, name):
    path = real_archive.parent / "gbm" / "coarse" / f"{name}.csv.gz"
    counts = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_array_equal(read_burst(path).curves["user"].counts, [counts])


def test_overlapping_sums_without_names_are_left_out(read):
    curve = make_curve(2, 60, n_channels=4)
    a, b, c, d = curve.counts
    sums = {"abc": a + b + c, "bcd": b + c + d, "bc": b + c, "abcd": a + b + c + d}
    assert_same_curve(read({"t": curve.centres, **sums, "w": a, "x": b, "y": c, "z": d}), curve)


def test_gaps_blanks_and_flags(read):
    keep = np.r_[0:50, 70:120]
    low, quality = LOW.astype(float), np.zeros(120)
    low[3], quality[9] = np.nan, 1
    columns = {"time": CENTRE, "ch1": low, "ch2": HIGH, "quality": quality}
    text = as_csv({name: values[keep] for name, values in columns.items()}).replace("nan", "")
    valid = CURVE.valid.copy()
    valid[0, 3] = valid[:, 9] = False
    assert_same_curve(read(text), LightCurve(START, STOP, CURVE.counts, valid).select(keep))


@pytest.mark.parametrize("row", ["{:.3f};{:d}", "{:.3f};{:_d}"])
def test_decimal_commas_where_every_time_has_three_decimals(read, row):
    rows = "\n".join(row.format(1.024 * (at + 1), count) for at, count in enumerate(LOW))
    curve = read("time;counts\n" + rows.replace(".", ",").replace("_", "."))
    np.testing.assert_allclose(curve.widths, 1.024)
    np.testing.assert_array_equal(curve.counts, [LOW])


def test_rounded_times_give_equal_bins(read):
    curve = read({"time": (np.arange(120) / 64).round(3), "counts": LOW})
    np.testing.assert_allclose(curve.widths, 1 / 64, rtol=1e-3)


@pytest.mark.parametrize("file_format", ["ascii.ecsv", "fits"])
def test_tables_with_units_and_a_mission_clock(read, file_format):
    table = QTable(
        {
            "TIME": (START + 5e8) * units.s,
            "RATE": CURVE.counts.T / 0.064 * units.ct / units.s,
            "ERROR": np.sqrt(CURVE.counts.T) / 0.064 * units.ct / units.s,
        },
        meta={"TRIGTIME": 5e8, "TIMEPIXR": 0.0, "TIMEDEL": 0.064},
    )
    assert_same_curve(read(table, format=file_format), CURVE)
    table.meta["BACKAPP"] = True
    with pytest.raises(DataError, match="background-subtracted"):
        read(table, format=file_format)


@pytest.mark.parametrize(("null", "offset"), [(-1, None), (32767, 32768)])
def test_nulls_in_fits_are_masked(read, null, offset):
    counts = np.where(np.arange(120) == 3, null + (offset or 0), LOW)
    counts = fits.Column("COUNTS", "I", null=null, bzero=offset, array=counts)
    file = io.BytesIO()
    fits.BinTableHDU.from_columns([fits.Column("TIME", "D", array=CENTRE), counts]).writeto(file)
    assert np.flatnonzero(~read(file.getvalue()).valid).tolist() == [3]


def test_an_astropy_time_series(read):
    start = Time("2020-01-01", scale="tt") + (START - START[0]) * units.s
    series = BinnedTimeSeries(time_bin_start=start, time_bin_size=64 * units.ms, data={"n": LOW})
    curve = read(series, format="ascii.ecsv")
    np.testing.assert_allclose(curve.stop - curve.start[0], STOP - START[0], atol=1e-6)
    np.testing.assert_array_equal(curve.counts, [LOW])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"time": CENTRE, "counts": LOW - 1000}, "negative.*background"),
        ({"time": CENTRE, "counts": LOW - 300.4}, "not a whole number"),
        ({"time": CENTRE, "net_counts": LOW - 300}, "background-subtracted"),
        ({"time": CENTRE, "flux": LOW * 1e-9}, "is a flux"),
        ({"time": CENTRE, "flux (erg/cm2/s)": LOW * 1e-9, "err": LOW * 1e-10}, "is a flux"),
        ({"time": CENTRE, "net": LOW - 300, "error": (LOW - 300) ** 0.5}, "subtracted"),
        ({"time": CENTRE, "counts": LOW - 300.4, "error": (LOW**0.5).round()}, "not a whole"),
        ({"time": CENTRE * 15.625, "rate": LOW - 300.2}, "not a whole"),
        ({"time": CENTRE, "counts": np.convolve(LOW, [1, 1, 1], "same") // 3}, "smoothed"),
        ({"time": CENTRE, "counts": MAXIMA}, "maxima"),
        ({"energy": CENTRE, "counts": LOW}, "no column called time"),
        ("0.1\n0.25\n0.3\n", "lists photons"),
        ({"time": CENTRE, "rate": LOW / 0.064 * 1.013}, "rate × width.*not a whole number"),
        ({"time": CENTRE, "counts": LOW * 100}, "multiples of 100"),
        ({"time": CENTRE, "counts": (LOW / 0.061).round()}, "times the variance"),
        ({"time": CENTRE, "counts": LOW - 850}, "times the variance"),
        ({"time": CENTRE, "counts": LOW - 600, "error": LOW**0.501}, "errors are 1.6 times"),
        ({"time": np.r_[0:100, 100:420:16], "counts": LOW}, "not evenly spaced"),
        ({"start": START, "stop": STOP + 0.03, "counts": LOW}, "rows 1 and 2 overlap"),
        ({"start": STOP, "stop": START, "counts": LOW}, "row 1 is -0.064 s wide"),
        ({"time (keV)": CENTRE, "counts": LOW}, "not a unit of time"),
        (CLEAN.replace("counts_2", "counts_1"), "two columns are called"),
        (CLEAN + "9,9.064,12", "line 122 has 3 values"),
        (CLEAN + "9,9.064,12,many", "line 122: 'many'"),
        ('time,counts\n1,"1,234"\n2,"1,250"\n', "decimal mark or may separate thousands"),
        (CLEAN + "#DIV/0!,9.064,12,1", "line 122: '#DIV/0!'"),
        ({"time": CENTRE, "ch1": LOW, "ch2": LOW * np.nan}, "'ch2' has no usable counts"),
        ("time,counts\n,5\n1,7\n2,4\n", "row 1 has no usable time"),
        ("time,counts\n07/08/2021 10:05:14,5\n", "line 2.*not an ISO date"),
        ({"time": 44415 + CENTRE / 1e3, "exposure": WIDTH, "counts": LOW}, "the times' unit"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
        ("<html>Not found</html>", "HTML"),
        pytest.param("time,counts\n" + "1,1\n" * 2 * MAX_BINS, "rows, and the limit", id="rows"),
        pytest.param(gzip.compress(bytes(2**20)) * 8192, "unpacks to more", id="bomb"),
        pytest.param("# %ECSV 1.0\n# ---\n# meta: " + "{a: " * 600, "damaged", id="nesting"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)
