"""A nested sampler that replaces points by slice sampling, and needs nothing beyond numba."""

import math

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.native import at, call, compiled
from grbsearch.fit.sampling.target import Deadline, Entry, Exploration, Target

# A run ends when the live points can add no more than this fraction to the evidence.
_REMAINDER = 0.1
_MAX_SHRINKS = 30
_BATCH = 100
_LEAPS = 5
_STEPS_PER_DIMENSION = 1.2
# The slices' widths are tuned so that a step takes this many tries.
_TRIES = 3.0


def explore(target: Target, n_live: int, seed: int, deadline: Deadline) -> Exploration:
    """One run. Its chains are short: they find the posterior, but leave its own ln Z rough."""
    rng = np.random.default_rng(seed)
    live, ln_prior, ln_l, ln_volume, calls = target.viable_draws(n_live, rng, deadline)
    n_dim = target.space.n_dim
    n_steps = max(round(_STEPS_PER_DIMENSION * n_dim), 5)
    # Half of the steps move every coordinate, and the others one block.
    moves = np.array([(0, n_dim), *target.space.blocks])
    sizes = moves[1:, 1] - moves[1:, 0]
    menu = np.r_[np.zeros(n_dim, dtype=np.int64), np.repeat(np.arange(1, len(moves)), sizes)]
    widths, scratch = np.ones(len(moves)), np.empty((5, n_dim))
    entries = target.space.encode.entry, target.space.decode.entry, target.likelihood.entry
    shrinkage = math.log1p(1 / n_live)

    points, levels, ln_masses = [], [], []
    ln_z, leapt = -math.inf, True
    while ln_l.max() + ln_volume > ln_z + math.log(_REMAINDER) and np.ptp(ln_l) > 0:
        deadline.check()
        dead, dead_ln_l = np.empty((_BATCH, n_dim)), np.empty(_BATCH)
        state = live, ln_prior, ln_l, dead, dead_ln_l, scratch
        # Leaps find new modes, but once every block is pinned down by the data they all fail.
        fresh = target.space.prior_draws(_BATCH * (_LEAPS if leapt else 1), rng)
        new_calls, leapt = _advance(*entries, *state, fresh, moves, menu, widths, n_steps, rng)
        calls += new_calls
        ln_shells = ln_volume - shrinkage * np.arange(_BATCH) - math.log(n_live + 1)
        ln_volume -= shrinkage * _BATCH
        points.append(dead)
        levels.append(dead_ln_l)
        ln_masses.append(dead_ln_l + ln_shells)
        ln_z = np.logaddexp(ln_z, np.logaddexp.reduce(ln_masses[-1]))

    ln_mass = np.concatenate([*ln_masses, ln_l + ln_volume - math.log(n_live)])
    ln_z = float(np.logaddexp.reduce(ln_mass))
    weights = np.exp(ln_mass - ln_z)
    information = max(weights @ np.concatenate([*levels, ln_l]) - ln_z, 0.0)
    error = math.sqrt(information / n_live)
    return Exploration(np.concatenate([*points, live]), weights, ln_z, error, n_live, calls)


@compiled
def _advance(
    encode: Entry,
    decode: Entry,
    likelihood: Entry,
    live: Floats,
    ln_prior: Floats,
    ln_l: Floats,
    dead: Floats,
    dead_ln_l: Floats,
    scratch: Floats,
    fresh: Floats,
    moves: Ints,
    menu: Ints,
    widths: Floats,
    n_steps: int,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """Move the worst live point to `dead` and replace it, until `dead` is full.

    Returns the number of likelihood calls, and whether any leap was accepted.
    """
    n_live, n_dim = live.shape
    point, trial = at(scratch, 0), at(scratch, n_dim)
    direction, theta = at(scratch, 2 * n_dim), at(scratch, 3 * n_dim)
    calls, leapt, n_rows = 0, False, len(fresh) // len(dead)
    for death in range(len(dead)):
        worst = 0
        for k in range(n_live):
            if ln_l[k] < ln_l[worst]:
                worst = k
        floor = dead_ln_l[death] = ln_l[worst]
        parent = (worst + 1 + int(rng.random() * (n_live - 1))) % n_live
        point_ln_prior, point_ln_l = ln_prior[parent], ln_l[parent]
        for i in range(n_dim):
            dead[death, i] = live[worst, i]
            point[i] = trial[i] = live[parent, i]

        # Each block in turn is offered a new draw from its prior. Sorting waits until the end.
        call(decode, point, theta)
        leapt_ln_l = -np.inf
        for row in range(death * n_rows, (death + 1) * n_rows):
            for block in range(1, len(moves)):
                first, end = moves[block, 0], moves[block, 1]
                for i in range(first, end):
                    trial[i], theta[i] = theta[i], fresh[row, i]
                calls += 1
                trial_ln_l = call(likelihood, theta, theta)
                if trial_ln_l > floor:
                    leapt, leapt_ln_l = True, trial_ln_l
                else:
                    for i in range(first, end):
                        theta[i] = trial[i]
        if leapt_ln_l > floor:
            call(encode, theta, trial)
            trial_ln_prior = call(decode, trial, theta)
            if trial_ln_prior > -np.inf:
                point_ln_prior, point_ln_l = trial_ln_prior, leapt_ln_l
                for i in range(n_dim):
                    point[i] = trial[i]
        for i in range(n_dim):
            trial[i] = point[i]

        for _ in range(n_steps):
            # The line between two other live points has the posterior's scale and slant.
            move = menu[int(rng.random() * len(menu))]
            first, end = moves[move, 0], moves[move, 1]
            one = int(rng.random() * (n_live - 1))
            other = (one + 1 + int(rng.random() * (n_live - 2))) % (n_live - 1)
            one, other = one + (one >= parent), other + (other >= parent)
            for i in range(first, end):
                direction[i] = widths[move] * (live[one, i] - live[other, i])
            height = point_ln_prior + math.log(rng.random())
            left = -rng.random()
            right = left + 1
            tries = 0
            while tries < _MAX_SHRINKS:
                tries += 1
                step = left + (right - left) * rng.random()
                for i in range(first, end):
                    trial[i] = point[i] + step * direction[i]
                trial_ln_prior = call(decode, trial, theta)
                if trial_ln_prior > height:
                    calls += 1
                    trial_ln_l = call(likelihood, theta, theta)
                    if trial_ln_l > floor:
                        point_ln_prior, point_ln_l = trial_ln_prior, trial_ln_l
                        for i in range(first, end):
                            point[i] = trial[i]
                        break
                left, right = (step, right) if step < 0 else (left, step)
            for i in range(first, end):
                trial[i] = point[i]
            widths[move] = min(widths[move] * (1 + 0.003 * (_TRIES - tries)), 10.0)

        ln_prior[worst], ln_l[worst] = point_ln_prior, point_ln_l
        for i in range(n_dim):
            live[worst, i] = point[i]
    return calls, leapt
