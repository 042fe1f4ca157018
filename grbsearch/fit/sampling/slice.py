"""A nested sampler that replaces points by slice sampling, and needs nothing beyond numba."""

import math

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.lean import compiled, helper
from grbsearch.fit.native import Pointer, at, call
from grbsearch.fit.sampling.target import Deadline, Entry, Exploration, Target

# A run ends when the live points can add no more than this fraction to the evidence.
_REMAINDER = 0.1
_MAX_SHRINKS = 30
_BATCH = 100
_LEAPS = 5
_STEPS_PER_DIMENSION = 1.2
# Steps that move every coordinate, for each step that moves one block.
_WHOLE_MOVES = 0.5
# The slices' widths are tuned so that a step takes this many tries.
_TRIES = 2.2


def explore(target: Target, n_live: int, seed: int, deadline: Deadline) -> Exploration:
    """One run. Its chains are short: they find the posterior, but leave its own ln Z rough."""
    rng = np.random.default_rng(seed)
    live, ln_prior, ln_l, ln_volume, calls = target.viable_draws(n_live, rng, deadline)
    n_dim = target.space.n_dim
    n_steps = max(round(_STEPS_PER_DIMENSION * n_dim), 5)
    # The steps that move one block are cheap, as the other blocks' signal is kept.
    moves = np.array([(0, n_dim), *target.space.blocks])
    sizes = np.r_[max(round(_WHOLE_MOVES * n_dim), 1), moves[1:, 1] - moves[1:, 0]]
    menu = np.repeat(np.arange(len(moves)), sizes)
    widths, scratch = np.ones(len(moves)), np.empty((5, n_dim))
    leaps = np.full(len(moves), _LEAPS)
    entries = target.space.encode.entry, target.space.decode.entry, target.likelihood.entry
    shrinkage = math.log1p(1 / n_live)

    points, levels, ln_masses = [], [], []
    ln_z = -math.inf
    while ln_l.max() + ln_volume > ln_z + math.log(_REMAINDER) and np.ptp(ln_l) > 0:
        deadline.check()
        dead, dead_ln_l = np.empty((_BATCH, n_dim)), np.empty(_BATCH)
        state = live, ln_prior, ln_l, dead, dead_ln_l, scratch
        fresh, landed = target.space.prior_draws(_BATCH * leaps.max(), rng), np.zeros_like(leaps)
        calls += _advance(*entries, *state, fresh, leaps, landed, moves, menu, widths, n_steps, rng)
        # Leaps find new modes, but once a block is pinned down by the data its leaps all fail.
        leaps = np.where(landed, _LEAPS, 1)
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


@helper
def _copy(source: Pointer, copy: Pointer, first: int, end: int) -> None:
    for i in range(first, end):
        copy[i] = source[i]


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
    leaps: Ints,
    landed: Ints,
    moves: Ints,
    menu: Ints,
    widths: Floats,
    n_steps: int,
    rng: np.random.Generator,
) -> int:
    """Move the worst live point to `dead` and replace it, until `dead` is full.

    Returns the number of likelihood calls, and counts each block's accepted leaps in `landed`.
    """
    n_live, n_dim = live.shape
    point, trial = at(scratch, 0), at(scratch, n_dim)
    direction, theta = at(scratch, 2 * n_dim), at(scratch, 3 * n_dim)
    ln_priors, levels, scales = at(ln_prior, 0), at(ln_l, 0), at(widths, 0)
    calls, row_size = 0, fresh.size // len(dead)
    for death in range(len(dead)):
        worst, floor = 0, levels[0]
        for k in range(n_live):
            if levels[k] < floor:
                worst, floor = k, levels[k]
        dead_ln_l[death] = floor
        parent = (worst + 1 + int(rng.random() * (n_live - 1))) % n_live
        point_ln_prior, point_ln_l = ln_priors[parent], levels[parent]
        _copy(at(live, worst * n_dim), at(dead, death * n_dim), 0, n_dim)
        _copy(at(live, parent * n_dim), point, 0, n_dim)

        # Each block in turn is offered new draws from its prior. Sorting waits until the end.
        call(decode, point, theta)
        leapt_ln_l = -np.inf
        for block in range(1, len(moves)):
            first, end = moves[block, 0], moves[block, 1]
            for leap in range(leaps[block]):
                _copy(theta, trial, first, end)
                _copy(at(fresh, death * row_size + leap * n_dim), theta, first, end)
                calls += 1
                trial_ln_l = call(likelihood, theta, theta)
                if trial_ln_l > floor:
                    leapt_ln_l = trial_ln_l
                    landed[block] += 1
                else:
                    _copy(trial, theta, first, end)
        if leapt_ln_l > floor:
            call(encode, theta, trial)
            trial_ln_prior = call(decode, trial, theta)
            if trial_ln_prior > -np.inf:
                point_ln_prior, point_ln_l = trial_ln_prior, leapt_ln_l
                _copy(trial, point, 0, n_dim)
        _copy(point, trial, 0, n_dim)

        for _ in range(n_steps):
            # The line between two other live points has the posterior's scale and slant.
            move = menu[int(rng.random() * len(menu))]
            first, end = moves[move, 0], moves[move, 1]
            one = int(rng.random() * (n_live - 1))
            other = (one + 1 + int(rng.random() * (n_live - 2))) % (n_live - 1)
            head = at(live, (one + (one >= parent)) * n_dim)
            tail = at(live, (other + (other >= parent)) * n_dim)
            for i in range(first, end):
                direction[i] = scales[move] * (head[i] - tail[i])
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
                        _copy(trial, point, first, end)
                        break
                left, right = (step, right) if step < 0 else (left, step)
            _copy(point, trial, first, end)
            scales[move] = min(scales[move] * (1 + 0.003 * (_TRIES - tries)), 10.0)

        ln_priors[worst], levels[worst] = point_ln_prior, point_ln_l
        _copy(point, at(live, worst * n_dim), 0, n_dim)
    return calls
