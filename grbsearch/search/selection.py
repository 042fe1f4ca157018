"""Model selection: which pulse fits to make next, cheap ones first."""

from collections.abc import Iterable, Mapping

from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.comparison import fit_p
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.search.blind_prior import blind_ln_z
from grbsearch.search.settings import SearchSettings
from grbsearch.search.setup import FitSetup

# Spectral lag keeps a pulse from fitting the summed counts well, so there a rough fit will do.
_ROUGH_FIT = 2.0
# A null this far behind the best one in the summed counts is not fitted channel by channel.
_OUT_OF_REACH = 5.0


def next_fits(
    setup: FitSetup, pulses: int, done: Mapping[FitRequest, FitSummary], settings: SearchSettings
) -> list[FitRequest]:
    """The fits of the next step that are not in `done`. None are left when the list is empty.

    Lenses of `pulses` and more are fitted to the summed counts, then to each channel, until one
    fits. That one, or else the first that came near, meets nulls of up to twice as many pulses.
    """

    def missing(
        counts: Iterable[int], channels: Iterable[int], *, lensed: bool = False
    ) -> list[FitRequest]:
        requests = [setup.request(c, n, lensed=lensed) for c in channels for n in counts]
        return [request for request in requests if request not in done]

    def summed(count: int, *, lensed: bool = False) -> FitSummary:
        return done[setup.request(SUMMED, count, lensed=lensed)]

    chosen = 0
    for count in range(pulses, settings.max_pulses + 1):
        if wanted := missing([count], [SUMMED], lensed=True):
            return wanted
        if summed(count, lensed=True).reduced_deviance > _ROUGH_FIT:
            continue
        if wanted := missing([count], setup.channels, lensed=True):
            return wanted
        chosen = chosen or count
        if (
            fit_p(done[setup.request(c, count, lensed=True)] for c in setup.channels)
            >= settings.fit_p
        ):
            chosen = count
            break
    if not chosen:
        return []
    nulls = [*range(chosen, chosen + 2)]
    if wanted := missing(nulls, [SUMMED]):
        return wanted
    # More pulses are worth their cost only while the lens fits better than any null so far.
    for count in range(chosen + 2, 2 * chosen + 1):
        if max(summed(n).max_ln_l for n in nulls) < summed(chosen, lensed=True).max_ln_l:
            nulls.append(count)
            if wanted := missing([count], [SUMMED]):
                return wanted
    ln_z = {n: blind_ln_z(setup.request(SUMMED, n, lensed=False), summed(n), setup) for n in nulls}
    return missing(
        [n for n in nulls if ln_z[n] > max(ln_z.values()) - _OUT_OF_REACH], setup.channels
    )


def without_richer_lenses(done: Mapping[FitRequest, FitSummary]) -> dict[FitRequest, FitSummary]:
    """A lens may be compared only if nulls of more pulses than it has were fitted."""
    most = max((r.model.n_pulses for r in done if not r.model.lensed), default=0)
    return {r: fit for r, fit in done.items() if not r.model.lensed or r.model.n_pulses < most}
