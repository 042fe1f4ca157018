"""Model selection: cheap pulse fits first, richer ones only while the answer is open."""

from collections.abc import Mapping

from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.comparison import fit_p
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.search.blind_prior import blind_ln_z, compare_blind
from grbsearch.search.examine import Examination
from grbsearch.search.rules import most_pulses
from grbsearch.search.settings import SearchSettings

# Spectral lag keeps a pulse from fitting the summed counts well, so there a rough fit will do.
_ROUGH_FIT = 2.0
# A null this far behind the best one in the summed counts is not fitted channel by channel.
_OUT_OF_REACH = 5.0


def next_fits(
    examination: Examination, done: Mapping[FitRequest, FitSummary], settings: SearchSettings
) -> list[FitRequest]:
    """The fits of the next step that are not in `done`. None are left when the list is empty.

    Step n has a lens of n pulses. It is fitted to the summed counts, then to each channel, and
    the first that fits meets nulls of 1 to 2n pulses in the same order.
    """
    setup = examination.setup
    if setup is None:
        return []

    def missing(requests: list[FitRequest]) -> list[FitRequest]:
        return [request for request in requests if request not in done]

    for n_pulses in range(1, most_pulses(examination.lags[0].tests, settings) + 1):
        lens = setup.request(SUMMED, n_pulses, lensed=True)
        if lens not in done:
            return [lens]
        if done[lens].reduced_deviance > _ROUGH_FIT:
            continue
        apart = [setup.request(channel, n_pulses, lensed=True) for channel in setup.channels]
        if wanted := missing(apart):
            return wanted
        if fit_p([done[request] for request in apart]) < settings.fit_p:
            continue
        nulls = [setup.request(SUMMED, count, lensed=False) for count in range(1, n_pulses + 2)]
        if wanted := missing(nulls):
            return wanted
        # More pulses are worth their cost only while the lens fits better than any null so far.
        for count in range(n_pulses + 2, 2 * n_pulses + 1):
            if max(done[request].max_ln_l for request in nulls) < done[lens].max_ln_l:
                nulls.append(setup.request(SUMMED, count, lensed=False))
                if nulls[-1] not in done:
                    return nulls[-1:]
        summed = compare_blind(examination, done, [SUMMED])
        if summed is None or (summed.ln_bf < 0 and summed.gof_p >= settings.fit_p):
            return []
        if n_pulses > 1 and summed.ln_bf < settings.open_ln_bf:
            return []
        ln_z = [blind_ln_z(request, done[request], examination) for request in nulls]
        rivals = [
            request.model.n_pulses
            for request, value in zip(nulls, ln_z, strict=True)
            if value > max(ln_z) - _OUT_OF_REACH
        ]
        return missing([setup.request(c, n, lensed=False) for n in rivals for c in setup.channels])
    return []
