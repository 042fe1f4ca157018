"""Images with known values, made without a search."""

from grbsearch.core.interval import Interval
from grbsearch.search.image_tests import ImageTests
from grbsearch.search.measure import Images


def images(delay=10.0, **changes):
    fields = {
        "delay": Interval(delay, delay - 0.03, delay + 0.03),
        "flux_ratio": Interval(2.0, 1.9, 2.1),
        "mass": Interval(7e5, 6e5, 8e5),
        "ln_mass": 13.5,
        "first": (-1.0, 4.0),
        "core": (-0.3, 0.7),
        "pulses": 1,
        "channels": (1, 2),
        "bin_width": 0.064,
        "source": "user",
        "tests": ImageTests(0.5, 0.5),
    }
    return Images(**fields | changes)


ECHO = images()
