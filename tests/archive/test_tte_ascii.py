import numpy as np
import pytest

from grbsearch.core.errors import DataError
from grbsearch.instruments.files import DataWarning, read_burst

RNG = np.random.default_rng(0)
TICKS = np.sort(RNG.integers(0, 6_000_000, 400)) * 2
CHANNELS, DETECTORS = RNG.integers(1, 5, 400), RNG.choice([2, 6], 400)


def photon_list(title="BATSE burst trig#, trigtime = 00551      0.17025000", channels=CHANNELS):
    lines = [f"  {title}", "  npts =          400", *(f"  {n} array: ..." for n in ("1st", "2nd"))]
    for values, width in ((TICKS, 8), (channels, 2), (DETECTORS, 2)):
        lines += ["".join(f"{v:{width}}" for v in row) for row in values.reshape(-1, 80 // width)]
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "list").write_bytes(text.encode())
        return read_burst(tmp_path / "list")

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", " \n\n"])
def test_every_photon_is_kept_even_where_times_fill_their_fields(read, line_end):
    burst = read(photon_list().replace("\n", line_end))
    assert TICKS[-20] > 10**7
    assert (burst.trigger, burst.photons.triggered) == (551, (2, 6))
    np.testing.assert_allclose(burst.photons.times, TICKS * 1e-6 - 0.17025)
    np.testing.assert_array_equal(burst.photons.detectors, DETECTORS)
    np.testing.assert_array_equal(burst.curves["tte"].counts.sum(axis=1), np.bincount(CHANNELS)[1:])


def test_a_header_without_the_triggers_time(read):
    with pytest.warns(DataWarning, match="trigger's time is not given"):
        burst = read(photon_list("BATSE burst trigger = 00138"))
    np.testing.assert_allclose(burst.photons.times, TICKS * 1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (photon_list()[:-50], "truncated"),
        (photon_list()[:-2] + "x", "damaged"),
        (photon_list(channels=CHANNELS + 1), "outside channels 1 to 4"),
    ],
    ids=["short", "letter", "channel"],
)
def test_damage_is_refused(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)
