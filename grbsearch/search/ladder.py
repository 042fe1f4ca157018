"""Which pulse fits to make next: cheap ones first, richer ones only while the answer is open."""

from collections.abc import Mapping

from grbsearch.fit.model import MAX_PULSES
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.lightcurve import SUMMED
from grbsearch.search.compare import blind_ln_z, compare
from grbsearch.search.examine import Examination
from grbsearch.search.settings import SearchSettings

# A null this far behind the best one in the summed counts is not fitted channel by channel.
_OUT_OF_REACH = 10.0


def next_fits(
    examination: Examination, done: Mapping[FitRequest, FitSummary], settings: SearchSettings
) -> list[FitRequest]:
    """The fits of the next rung that are not in `done`. None are left when the list is empty.

    Rung n fits the summed counts with a lens of n pulses and nulls of 1 to 2n. The first rung
    whose lens fits and is not disfavoured is then repeated in each channel.
    """
    setup = examination.setup
    if setup is None:
        return []
    for n_pulses in range(1, settings.max_pulses + 1):
        counts = range(min(2 * n_pulses, MAX_PULSES), 0, -1)
        lens = setup.request(SUMMED, n_pulses, True, "quick")
        if lens not in done:
            return [lens]
        if done[lens].gof_p < settings.fit_p:
            continue
        nulls = [setup.request(SUMMED, count, False, "quick") for count in counts]
        if missing := [request for request in nulls if request not in done]:
            return missing
        summed = compare(examination, done, [SUMMED])
        if summed is None or summed.ln_bf < 0:
            return []
        ln_z = {request: blind_ln_z(request, done[request], examination) for request in nulls}
        rivals = [r for r in nulls if r is nulls[0] or ln_z[r] > max(ln_z.values()) - _OUT_OF_REACH]
        wanted = [
            setup.request(channel, request.model.n_pulses, request.model.lensed, "quick")
            for request in (*rivals, summed.lens[0])
            for channel in setup.channels
        ]
        return [request for request in wanted if request not in done]
    return []
