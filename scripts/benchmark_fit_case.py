"""GRB 950830 with the paper's window and priors: the case that the fit benchmarks share."""

from grbsearch.fit.model import Model
from grbsearch.fit.settings import Prior, Priors
from grbsearch.instruments.files import read_burst

PRIORS = Priors(start=Prior(low=-0.1, high=0.6), delay=Prior(low=0, high=0.5))


def burst_file(archive):
    path = archive / "trigger/03601_03800/03770_burst/tte_bfits_3770.fits.gz"
    if not path.exists():
        raise SystemExit(f"{path} is missing: give a folder laid out like the BATSE archive")
    return path


def channel(archive, number):
    return read_burst(burst_file(archive)).curves["tte"].window(-0.1, 1.0).channel(number)


def pair(shape):
    return {"lens": Model(shape, 1, lensed=True), "null": Model(shape, 2)}
