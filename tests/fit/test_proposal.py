import numpy as np

from grbsearch.fit.sampling.mixture import Mixture
from grbsearch.fit.sampling.proposal import Pattern, Proposal


def test_shares_that_rounding_took_past_one_still_draw():
    share = np.nextafter(1, 2)
    mixture = Mixture(np.array([share]), np.zeros((1, 2)), np.eye(2)[None])
    proposal = Proposal(None, (Pattern(share, np.ones(2, bool), mixture),))
    assert proposal.draw(5, np.random.default_rng(0)).shape == (5, 2)
