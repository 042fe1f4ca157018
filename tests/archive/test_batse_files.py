import gzip

import numpy as np
import pytest
from astropy.io import fits

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.instruments.batse import paths
from grbsearch.instruments.batse.cat64ms import read_cat64ms
from grbsearch.instruments.batse.names import is_burst_name, resolve_name, triggers_named
from grbsearch.instruments.files import read_burst
from grbsearch.instruments.plain_fits import read_plain_table
from tests.archive.small_archive import assert_same_curve, bfits, cat64ms, make_curve
from tests.catalogue import parse_tables


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "file").write_bytes(content)
        (curve,) = read_burst(tmp_path / "file").curves.values()
        return curve

    return read


@pytest.fixture(scope="module")
def catalogue(real_archive):
    return parse_tables({path.name: path.read_text() for path in real_archive.glob("tables/*")})


def real_curve(archive, kind, trigger):
    return read_burst(archive / paths.fits_files(f"{kind}_bfits", trigger)[0]).curves[kind]


def test_real_counts_agree_with_both_rates_and_errors(real_archive):
    files = list(real_archive.glob("trigger/*/*/*_bfits_*"))
    assert files
    for path in files:
        curve = read_burst(path).curves[path.name.partition("_")[0]]
        data = fits.getdata(path, 2)
        rates, errors = data["RATES"].T.astype(float), data["ERRORS"].T.astype(float)
        counted = curve.valid & (rates > 0)
        assert np.abs(rates * curve.widths - curve.counts)[curve.valid].max() < 0.2
        assert np.abs((rates[counted] / errors[counted]) ** 2 - curve.counts[counted]).max() < 0.01


def test_the_short_cut_reads_what_astropy_reads(real_archive):
    for path in real_archive.glob("trigger/*/*/*_bfits_*"):
        keywords, columns = read_plain_table(gzip.decompress(path.read_bytes()))
        with fits.open(path) as hdus:
            expected = {**hdus[0].header, **hdus[-1].header}
            for key in ("BATSE_TR", "OBJECT", "DATATYPE", "DSELECT", "LTIMECOR", "BCKGSUBT"):
                assert keywords[key] == expected[key]
            for name in ("TIMES", "RATES", "ERRORS"):
                np.testing.assert_array_equal(columns[name], hdus[-1].data[name])


def test_an_unusual_layout_is_left_to_astropy(read):
    def change(times, rates, errors):
        rates /= 2

    data = bfits(make_curve(1), 1, change, SCALE2=2.0).replace(b"SCALE2 ", b"TSCAL2 ")
    assert read_plain_table(data) is None
    assert_same_curve(read(data), make_curve(1))


@pytest.mark.parametrize(("trigger", "gap"), [(2571, 120.8), (7965, 149.5), (973, 0.45)])
def test_real_gaps_are_kept(real_archive, trigger, gap):
    curve = real_curve(real_archive, "discsc", trigger)
    assert (curve.start[1:] - curve.stop[:-1]).max() == pytest.approx(gap, abs=0.05)


def test_real_bad_bins_are_masked_and_real_zeros_are_not(real_archive):
    assert (~real_curve(real_archive, "discsc", 7965).valid).sum(axis=1).tolist() == [0, 0, 0, 72]
    curve = real_curve(real_archive, "tte", 218)
    assert curve.valid.all()
    assert (curve.counts == 0).any()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda b: gzip.compress(gzip.compress(b))])
def test_bright_late_bins_are_exact_where_rate_times_width_is_not(read, pack):
    curve = make_curve(1, mean=60_000, first=570.0)
    rounded = curve.stop.astype("f4").astype(float) - curve.start.astype("f4")
    assert (np.rint(curve.counts / curve.widths * rounded) != curve.counts).any()
    assert_same_curve(read(pack(bfits(curve, 1))), curve)


def test_counts_are_recovered_when_the_errors_are_not_poisson(read):
    def change(times, rates, errors):
        errors *= 1.3

    assert_same_curve(read(bfits(make_curve(2), 1, change)), make_curve(2))


def test_flagged_bins_and_dropouts_are_masked(read):
    def change(times, rates, errors):
        errors[3, 0], errors[4, 1], rates[5, 2] = np.nan, -1.7e38, np.inf
        rates[6], errors[6] = 0, 0

    bad = np.argwhere(~read(bfits(make_curve(3), 1, change)).valid.T).tolist()
    assert bad == [[3, 0], [4, 1], [5, 2], [6, 0], [6, 1], [6, 2], [6, 3]]


def test_a_wide_bin_that_shares_photons_with_narrow_ones_is_dropped(read):
    def change(times, rates, errors):
        times[0, 1] += 0.064
        rates[0] /= 2
        errors[0] /= 2

    assert_same_curve(read(bfits(make_curve(4), 1, change)), make_curve(4).select(slice(1, None)))


@pytest.mark.parametrize("keyword", ["LTIMECOR", "BCKGSUBT"])
def test_corrected_rates_are_refused(read, keyword):
    with pytest.raises(DataError, match=f"{keyword}.*not Poisson"):
        read(bfits(make_curve(5), 1, **{keyword: True}))


def test_scaled_rates_are_refused(read):
    def change(times, rates, errors):
        rates *= 1.0371

    with pytest.raises(DataError, match="not a whole number"):
        read(bfits(make_curve(5), 1, change))


@pytest.mark.parametrize("cut", [lambda b: b[:-4000], lambda b: gzip.compress(b)[:-100]])
def test_truncated_files_are_named_so(read, cut):
    with pytest.raises(DataError, match="truncated"):
        read(cut(bfits(make_curve(6), 1)))


def test_ascii_shares_become_the_measured_bins():
    wide, fine = make_curve(7, 6, mean=2401).counts.T, make_curve(8, 60).counts.T
    fine[11] = fine[10]
    rows = np.concatenate(
        [
            np.repeat(wide[:2] / 16, 16, axis=0),
            np.repeat(wide[2:3] / 9, 9, axis=0),
            fine[:40],
            np.zeros((25, 4)),
            fine[40:],
            np.repeat(wide[3:] / 16, 16, axis=0)[:-5],
        ]
    )
    curve = read_cat64ms(cat64ms(rows, 7, n_early=41)).curves["ascii"]
    assert curve.valid.all()
    np.testing.assert_array_equal(curve.counts.T, np.concatenate([wide[:3], fine, wide[3:]]))
    np.testing.assert_allclose(curve.widths, [1.024, 1.024, 0.576] + [0.064] * 60 + [1.024] * 3)
    assert curve.start[3 + 32] == 0
    assert curve.start[43] - curve.stop[42] == pytest.approx(25 * 0.064)


def test_a_truncated_ascii_file_is_refused():
    text = cat64ms(make_curve(9).counts.T, 7, n_early=0)
    with pytest.raises(DataError, match="truncated"):
        read_cat64ms(text[: len(text) // 2])


def test_real_ascii_files_lose_no_counts(real_archive):
    files = list(real_archive.glob("ascii_data/64ms/*/*"))
    assert files
    for path in files:
        curve, rows = read_burst(path).curves["ascii"], np.loadtxt(path, skiprows=2)
        assert curve.valid.all()
        # The file may cut its last wide bin short.
        in_rows = round((curve.start[-1] - curve.start[0]) / 0.064)
        np.testing.assert_allclose(curve.counts[:, :-1].sum(1), rows[:in_rows].sum(0), atol=0.01)


def test_real_photons_add_up_to_the_binned_file(real_archive):
    burst = read_burst(real_archive / paths.fits_files("tte_list", 3770)[0])
    photons, binned = burst.photons, real_curve(real_archive, "tte", 3770).window(-0.1, 1.4)
    assert photons.triggered == (5, 6, 7)
    assert (np.diff(photons.times) >= 0).all()
    # The file stretches detector 1 to the end of the record, for the sake of one stray photon.
    assert photons.coverage[1][-1][1] < 0.03
    keep = np.isin(photons.detectors, photons.triggered)
    keep &= (photons.times >= binned.start[0]) & (photons.times < binned.stop[-1])
    totals = np.bincount(photons.channels[keep])[1:]
    np.testing.assert_allclose(totals, binned.counts.sum(axis=1), atol=6)
    assert burst.curves["tte"].window(0, 1).counts.sum() == np.sum(
        keep & (photons.times >= 0) & (photons.times < 1)
    )


def test_real_tables(catalogue):
    assert (catalogue["name"] != "").sum() == 2702
    assert np.isfinite(catalogue["t90"]).sum() == 2041
    medians = [np.nanmedian(catalogue[f"cmax_cmin_{ms}"]) for ms in (64, 256, 1024)]
    np.testing.assert_allclose(medians, [1.53, 2.22, 2.49], atol=0.006)
    first = catalogue[0]
    assert (first["trigger"], first["name"], first["ra"]) == (105, "GRB 910421", 270.68)
    assert (first["t50"], first["t90"], first["t90_start"]) == (1.792, 5.184, 0.512)
    assert (first["fluence_3"], first["peak_flux_256"]) == (20.468e-7, 11.857)


def test_a_cut_table_is_refused():
    with pytest.raises(DataError, match="truncated"):
        parse_tables({"duration_table.txt": "105 1.7 0.2 2.3 5.1 0.1 0.5\n107 68.6 3.2"})


@pytest.mark.parametrize("name", ["GRB 910421", "grb910421", " 4B 910421", "910421", "GRB_910421A"])
def test_names(catalogue, name):
    assert is_burst_name(name)
    assert resolve_name(name, catalogue) == 105


def test_a_shared_or_unknown_date_is_explained(catalogue):
    assert not is_burst_name("03770")
    assert triggers_named("grb950830", catalogue) == [3770, 3771]
    with pytest.raises(ConfigError, match=r"2 bursts share.*3770 \(T90 0.544 s\), 3771"):
        resolve_name("GRB 950830", catalogue)
    with pytest.raises(ConfigError, match="not in the catalogue"):
        resolve_name("GRB 221009A", catalogue)
