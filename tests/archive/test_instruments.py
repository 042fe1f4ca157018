from dataclasses import replace

import numpy as np
import pytest

from grbsearch.archive.fetch import fetch
from grbsearch.core.lightcurve import Burst
from grbsearch.instruments import INSTRUMENTS, instrument_of
from grbsearch.store.reader import Store
from tests.archive.small_archive import make_curve, quick, write_archive


def test_energy_edges_and_live_time_follow_the_bins_and_channels():
    live = np.array([1, 0.8, 0.6, 0.4, 0.5, 0.5])
    curve = replace(make_curve(0, 6, 1.0, 2, first=0), energy_edges=(10, 50, 300), live=live)
    changed = curve.window(1, 5).rebin(2.0).channel(2)
    assert changed.energy_edges == (50, 300)
    assert changed.live == pytest.approx([0.7, 0.45])
    assert curve.channel(0).energy_edges == (10, 300)
    assert make_curve(0).rebin(1.0).channel(0).live is None


def test_a_stored_burst_knows_its_instrument_and_its_documented_faults(tmp_path, store):
    fetch(quick(write_archive(tmp_path / "archive", [11, 4327])), store)
    sound, corrupt = Store(store).load_many([11, 4327])
    assert (sound.instrument, sound.detectors, sound.note) == ("batse", ("1", "2"), "")
    assert sound.curves["discsc"].energy_edges == instrument_of(sound).bands
    assert "corrupt" in corrupt.note
    assert instrument_of(sound).dead_time > instrument_of(Burst(0, {})).dead_time == 0


def test_the_bursts_noted_as_cut_short_are_those_that_the_catalogue_flags(real_archive):
    rows = map(str.split, (real_archive / "tables/basic_table.txt").read_text().splitlines())
    noted = {t for t, note in INSTRUMENTS["batse"].notes.items() if "cut its record" in note}
    assert noted == {int(row[0]) for row in rows if row and row[-1] == "Y"}
