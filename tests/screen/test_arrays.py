import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grbsearch.core.lightcurve import LightCurve
from grbsearch.screen.arrays import quantile, runs_of
from grbsearch.screen.grid import Grid


@given(st.lists(st.floats(-1e6, 1e6), min_size=1), st.floats(0, 1))
def test_quantile_is_numpys(values, fraction):
    assert quantile(np.array(values), fraction) == pytest.approx(np.quantile(values, fraction))


def test_runs_reach_both_ends():
    assert runs_of(np.array([1, 1, 0, 1, 0, 0, 1], bool)).tolist() == [[0, 2], [3, 4], [6, 7]]


def test_counts_are_shared_among_cells_by_the_time_in_common():
    start, stop = np.array([-1.0, 1.0, 3.5]), np.array([1.0, 1.5, 6.0])
    curve = LightCurve(start, stop, np.ones((1, 3), int), np.ones((1, 3), bool))
    cells = Grid(0.0, 1.0, 5).spread(curve, np.array([[8.0, 3.0, 10.0]]))
    assert cells[0] == pytest.approx([4, 3, 0, 2, 4])
