import importlib.util

import numpy as np
import pytest
from astropy.utils import iers

from grbsearch.instruments.files import read_burst


@pytest.mark.skipif(not importlib.util.find_spec("gdt"), reason="needs the gbm extra")
def test_a_file_written_by_the_mission_tools_is_binned_by_energy(tmp_path, monkeypatch):
    monkeypatch.setenv("GDT_BASE", str(tmp_path))
    rng = np.random.default_rng(0)
    times, channels = np.sort(rng.uniform(-2, 3, 20_000)), rng.integers(0, 128, 20_000)
    edges = np.geomspace(4.5, 2000, 129)
    with iers.conf.set_temp("auto_download", False):
        from gdt.core.data_primitives import Ebounds, EventList, Gti
        from gdt.missions.fermi.gbm.headers import TteTriggerHeaders
        from gdt.missions.fermi.gbm.tte import GbmTte

        headers = TteTriggerHeaders()
        headers[0]["DETNAM"], headers[0]["OBJECT"] = "NAI_03", "GRB200716957"
        for header in headers:
            header["TRIGTIME"] = 616633066.18
        GbmTte.from_data(
            EventList(times, channels, Ebounds.from_bounds(edges[:-1], edges[1:])),
            gti=Gti.from_bounds([-2.5], [3.0]),
            trigger_time=616633066.18,
            headers=headers,
        ).write(tmp_path, "tte.fit")

    burst = read_burst(tmp_path / "tte.fit")
    curve = burst.curves["user"]
    energies = np.sqrt(edges[:-1] * edges[1:])[channels]
    bins = [[8, 50, 100, 300, 900], np.r_[curve.start, curve.stop[-1]]]
    assert burst.name == "GRB200716957"
    assert (curve.start[0], curve.stop[-1]) == pytest.approx((-1.995, 2.995))
    # The file's clock resolves 0.1 µs, which may move a photon over an edge.
    assert np.abs(curve.counts - np.histogram2d(energies, times, bins)[0]).sum() <= 4
