"""MultiNest as a sampler. Each thread keeps its ranks between fits, so start-up is paid once."""

import atexit
import math
import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from grbsearch.fit.multinest import library
from grbsearch.fit.multinest.group import RankGroup
from grbsearch.fit.result import FitError
from grbsearch.fit.sampling.target import Deadline, Exploration, T, Target, Workers

_kept = threading.local()


def rank_group(n_ranks: int, deadline: Deadline) -> RankGroup:
    """This thread's ranks, started anew if they have ended or their number is to change."""
    group: RankGroup | None = getattr(_kept, "group", None)
    if group is None or group.n_ranks != n_ranks or not group.usable:
        stop_ranks()
        group = _kept.group = RankGroup(n_ranks, deadline)
    return group


@atexit.register
def stop_ranks() -> None:
    """End this thread's ranks now. They also end with the process."""
    if group := vars(_kept).pop("group", None):
        group.close()


class Ranks(Workers):
    """This thread's ranks as a fit's workers: they make its runs, draws and chains."""

    def __init__(self, size: int) -> None:
        self.size = size

    def map(self, jobs: Sequence[Callable[[Deadline], T]], deadline: Deadline) -> list[T]:
        return rank_group(self.size, deadline).map(jobs, deadline)


def explore(
    target: Target, n_live: int, seed: int, deadline: Deadline, *, n_ranks: int = 1
) -> Exploration:
    """Called in a rank, the run is that rank's own. Otherwise `n_ranks` share it through MPI."""
    # MultiNest takes the part of the prior with a likelihood above zero for the whole.
    ln_share = target.viable_draws(n_live, np.random.default_rng(seed), deadline).ln_share
    if library.is_loaded():
        answers = [library.run(target, n_live, seed, 1, deadline)]
    else:
        job = partial(library.run, target, n_live, seed, n_ranks)
        answers = Ranks(n_ranks).map([job] * n_ranks, deadline)
    results = [(a.posterior, a.ln_z) for a in answers if a.posterior is not None]
    if len(results) != 1:
        stop_ranks()
        raise FitError(
            f"MultiNest gave {len(results)} results for one run: its library may lack MPI. "
            "Run scripts/install_multinest.sh."
        )
    posterior, ln_z = results[0]
    points = target.space.encode(posterior[:, :-2])[1]
    weights = np.where(target.evaluate(points)[1] > -np.inf, posterior[:, -1], 0)
    if not (weights.sum() > 0 and math.isfinite(ln_z)):
        raise FitError("MultiNest gave no usable posterior")
    weights /= weights.sum()
    error = math.sqrt(max(float(weights @ posterior[:, -2]) - ln_z, 0) / n_live)
    calls = sum(answer.calls for answer in answers)
    return Exploration(points, weights, ln_z + ln_share, error, n_live, calls)
