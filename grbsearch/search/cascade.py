"""The likelihood of a light curve under a model of real bursts, with and without an echo.

The record is cut into periods of one delay, and each period is halved again and again. The counts
in one half less those in the other, w, then obey  w[k] = s[k] + a·s[k−1] + noise  along a chain
of periods k, where s is the source's part and a the echo's amplitude. Each s has a heavy-tailed
prior, whose centre and width follow from the source around it and at coarser scales. A filter
runs along each chain, and the product of its predictions is the likelihood, with the source
integrated out. The null is a = 0 on the same cells. Eight amplitudes are done at once.
"""

import math
from functools import partial

import numpy as np

from grbsearch.core.constants import SourceModel
from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.lean import compiled, helper
from grbsearch.fit.native import Pointer, at
from grbsearch.fit.simd import LANES, load, log, maximum, minimum, spread, store
from grbsearch.search.source_model import (
    Lanes,
    adapted,
    colour_step,
    detail_step,
    expected_detail,
    period_step,
)
from grbsearch.search.table import colours_in, detail_of, is_seen, locate, total_of

# What is kept of a cell: the source's flux, its variance, the parent's surprise, and two colours.
_FLUX, _FLUX_VARIANCE, _SURPRISE, _COLOUR = (LANES * slot for slot in range(4))
_CELL = 5 * LANES
# What a chain remembers of each row's last detail: its value, its variance and its typical square.
_VALUE, _VARIANCE, _TYPICAL = (LANES * slot for slot in range(3))
_LINK = 3 * LANES


@partial(compiled, allocates=True)
def ln_likelihoods(
    table: Floats,
    bright: Ints,
    times: tuple[float, ...],
    echo: tuple[float, ...],
    amplitudes: Floats,
    phases: int,
    model: SourceModel,
) -> Floats:
    """For each amplitude: the part from whole periods, then from each level, summed over `phases`
    grids.

    `times` are the finest bin, the burst's first, middle and last time, its duration and the
    record's end. `echo` is the delay, the stretch, the time that it leaves fixed, and the mismatch.
    """
    finest, first, middle, last, duration, end = times
    delay, stretch, fixed, mismatch = echo
    ln_l, share = np.zeros((len(bright) + 3, LANES)), delay / (delay + duration)
    for phase in range(phases):
        edge = middle + (phase + 0.5) / phases * (delay + stretch * (middle - fixed))
        while edge > first:
            edge = (edge - delay + stretch * fixed) / (1 + stretch)
        periods, reached = 0, edge
        while reached < min(last + delay + stretch * (last - fixed), end):
            periods, reached = periods + 1, reached + delay + stretch * (reached - fixed)
        edges = np.empty(periods + 1)
        for k in range(periods + 1):
            edges[k], edge = edge, edge + delay + stretch * (edge - fixed)
        _descend(table, bright, finest, edges, amplitudes, mismatch, share, model, ln_l)
    return ln_l


@partial(helper, allocates=True, inline=False)
def _descend(
    table: Floats,
    bright: Ints,
    finest: float,
    edges: Floats,
    amplitudes: Floats,
    mismatch: float,
    share: float,
    model: SourceModel,
    ln_l: Floats,
) -> None:
    periods = len(edges) - 1
    places, cells, nothing = np.empty((periods, 2)), np.zeros((periods, _CELL)), np.zeros(_CELL)
    for k in range(periods):
        for side in range(2):
            places[k, side] = locate(table, edges[k + side], places[k - 1, 1] if k else 0.0)
        seen = is_seen(table, places[k, 0], places[k, 1]) and (
            k == 0 or is_seen(table, places[k - 1, 0], places[k - 1, 1])
        )
        earlier = cells[k - 1] if k else nothing
        _whole_cell(
            table, places[k], cells[k], earlier, amplitudes, mismatch, share, seen, model, ln_l
        )
    # The roughness of the last level, and the factors on the variances of details and of colours.
    state = np.empty(3 * LANES)
    for slot in (LANES, 2 * LANES):
        store(at(state, 0), slot, spread(1.0))
    store(at(state, 0), 0, _period_roughness(at(cells, 0), periods, _growth(edges), model))
    chains, parts = np.zeros(1, np.int64), np.int64(1)
    rows = np.empty(periods, np.int64)
    for k in range(periods):
        rows[k] = int(math.log2((edges[k + 1] - edges[k]) / finest))
    for level in range(1, len(ln_l)):
        # A chain is split further only if the burst shows, at this scale, in one of its cells.
        slots, count = np.empty(len(chains), np.int64), np.int64(0)
        for j in range(len(chains)):
            slots[j] = -1
            for k in range(periods):
                if _shows(bright, rows[k] - level, places, k * len(chains) + j):
                    slots[j], count = count, count + 1
                    break
        if count == 0:
            return
        places, cells = _split(
            table,
            bright,
            rows,
            level,
            edges,
            parts,
            chains,
            slots,
            count,
            places,
            cells,
            state,
            amplitudes,
            mismatch,
            share,
            model,
            ln_l,
        )
        halves = np.empty(2 * count, np.int64)
        for j in range(len(chains)):
            if slots[j] >= 0:
                halves[2 * slots[j]], halves[2 * slots[j] + 1] = 2 * chains[j], 2 * chains[j] + 1
        chains, parts = halves, 2 * parts


@partial(helper, inline=False)
def _whole_cell(
    table: Floats,
    place: Floats,
    cell: Floats,
    earlier: Floats,
    amplitudes: Floats,
    mismatch: float,
    share: float,
    seen: bool,
    model: SourceModel,
    ln_l: Floats,
) -> None:
    """Fill a cell that has no parent, given the one a period `earlier`."""
    a, own, past = load(at(amplitudes, 0), 0), at(cell, 0), at(earlier, 0)
    before, unsure = load(past, _FLUX), load(past, _FLUX_VARIANCE)
    allowed = mismatch * mismatch * before * before
    counts, noise = total_of(table, place[0], place[1], 0)
    alive, scale = (
        before * before / (before * before + unsure + 1e-9),
        max(counts, 0.0) + 2 * math.sqrt(noise),
    )
    flux, variance, density = period_step(
        counts - a * before, noise + a * a * (unsure + allowed), alive, scale, share, model
    )
    store(own, _FLUX, flux)
    store(own, _FLUX_VARIANCE, variance)
    for colour in range(colours_in(table)):
        counts, noise = total_of(table, place[0], place[1], colour + 1)
        # As for the flux, the scale is the data's own, so that an echo gains nothing by shrinking
        # it.
        slot, shining = _COLOUR + LANES * colour, flux * flux / (flux * flux + 4 * variance + 1e-9)
        width = model.colour_of_period * (scale * scale * shining * shining + variance)
        blur = noise + a * a * (unsure + model.colour_of_period * allowed)
        value, _, factor, _ = colour_step(
            counts - a * load(past, slot), blur, spread(0.0), width, model
        )
        store(own, slot, value)
        density *= factor
    if seen and place[1] - place[0] >= 1:
        store(at(ln_l, 0), 0, load(at(ln_l, 0), 0) + log(density))


@helper
def _growth(edges: Floats) -> float:
    return (edges[2] - edges[1]) / (edges[1] - edges[0]) if len(edges) > 2 else 1.0


@helper
def _shows(bright: Ints, row: int, places: Floats, i: int) -> bool:
    row = min(row, len(bright) - 1)
    return row >= 0 and bright[row, int(places[i, 1]) + 1] > bright[row, int(places[i, 0])]


@helper
def _period_roughness(cells: Pointer, periods: int, growth: float, model: SourceModel) -> Lanes:
    """The mean square of the fractional fourth differences, where the flux is well measured."""
    total, weights = spread(0.3 * model.first_roughness), spread(0.3)
    for k in range(2, periods - 2):
        here = at(cells, k * _CELL)
        flux, ring = (
            load(here, 0),
            load(here, -2 * _CELL) * growth**2 + load(here, 2 * _CELL) / growth**2,
        )
        fourth = ring - 4 * (load(here, -_CELL) * growth + load(here, _CELL) / growth) + 6 * flux
        weight = 1 / (flux * flux + 100 * load(here, _FLUX_VARIANCE) + 1)
        total += minimum(model.period_roughness * fourth * fourth, flux * flux) * weight
        weights += flux * flux * weight
    return total / weights


@helper
def _beside(
    cells: Pointer,
    chains: Ints,
    parts: int,
    i: int,
    j: int,
    count: int,
    step: int,
    growth: float,
    otherwise: Lanes,
) -> Lanes:
    """The flux `step` cells from cell `i` of chain `j`, if that cell was kept.

    Under a stretch each period is `growth` times as long as the last, and its cells with it.
    """
    if (chains[(j + step + 2 * len(chains)) % len(chains)] - chains[j] - step) & (parts - 1):
        return otherwise
    if not 0 <= i + step < count:
        return spread(0.0)
    flux, reached = load(cells, (i + step) * _CELL), chains[j] + step
    return flux if 0 <= reached < parts else flux * growth ** -float(reached // parts)


@partial(helper, allocates=True, inline=False)
def _split(
    table: Floats,
    bright: Ints,
    rows: Ints,
    level: int,
    edges: Floats,
    parts: int,
    chains: Ints,
    slots: Ints,
    kept_chains: int,
    places: Floats,
    cells: Floats,
    state: Floats,
    amplitudes: Floats,
    mismatch: float,
    share: float,
    model: SourceModel,
    ln_l: Floats,
) -> tuple[Floats, Floats]:
    """Halve the cells of the chains that have a slot. Gives the halves' places and contents."""
    periods, n, kept, colours = len(edges) - 1, len(chains), kept_chains, colours_in(table)
    half_places, halves = np.empty((2 * periods * kept, 2)), np.empty((2 * periods * kept, _CELL))
    links, spoilt, nothing = (
        np.zeros((kept, 1 + colours, _LINK)),
        np.zeros(kept),
        np.zeros(_CELL),
    )
    a, all_cells, allowed = load(at(amplitudes, 0), 0), at(cells, 0), mismatch * mismatch
    roughness, factor = load(at(state, 0), 0), load(at(state, 0), LANES)
    colour_factor = load(at(state, 0), 2 * LANES)
    total = error = surprise = rough_sum = spread(0.0)
    weight_sum, previous, growth = spread(1e-9), -2, _growth(edges)
    for k in range(periods):
        width = (edges[k + 1] - edges[k]) / parts
        for j in range(n):
            if slots[j] < 0:
                continue
            i, out = k * n + j, 2 * (k * kept + slots[j])
            low, high, cell = places[i, 0], places[i, 1], at(cells, i * _CELL)
            middle = locate(table, edges[k] + (chains[j] + 0.5) * width, (low + high) / 2)
            half_places[out, 0], half_places[out, 1] = low, middle
            half_places[out + 1, 0], half_places[out + 1, 1] = middle, high
            first, second = at(halves, out * _CELL), at(halves, (out + 1) * _CELL)
            link = at(links, slots[j] * (1 + colours) * _LINK)
            if not (
                _shows(bright, rows[k] - level, places, i)
                or (k and _shows(bright, rows[k] - level, places, i - n))
            ):
                # Neither this cell nor the one that would echo into it has anything to tell.
                for slot in range(0, _CELL, LANES):
                    _share(first, second, slot, load(cell, slot), spread(0.0))
                for slot in range(0, (1 + colours) * _LINK, LANES):
                    store(link, slot, spread(0.0))
                continue
            if previous + 1 != k * parts + chains[j]:
                error = surprise = spread(0.0)
            previous = k * parts + chains[j]

            flux, flux_variance = load(cell, _FLUX), load(cell, _FLUX_VARIANCE)
            left = _beside(all_cells, chains, parts, i, j, len(cells), -1, growth, flux)
            right = _beside(all_cells, chains, parts, i, j, len(cells), 1, growth, flux)
            fluxes = (
                _beside(all_cells, chains, parts, i, j, len(cells), -2, growth, left),
                left,
                flux,
                right,
                _beside(all_cells, chains, parts, i, j, len(cells), 2, growth, right),
            )
            smooth, mean, prior = expected_detail(
                fluxes,
                flux_variance,
                load(cell, _SURPRISE),
                error,
                surprise,
                roughness,
                factor,
                model,
            )
            seen, noise = detail_of(table, low, middle, high, 0, width)
            blur = noise + a * a * (load(link, _VARIANCE) + allowed * load(link, _TYPICAL))
            detail, variance, density, score = detail_step(
                seen - a * load(link, _VALUE), blur, mean, prior, fluxes, flux_variance, model
            )
            _remember(link, detail, variance, prior)
            error, surprise = detail - smooth, (detail - mean) * (detail - mean) + variance
            factor = adapted(factor, score, model)
            weight = 1 / (flux * flux + 100 * noise)
            rough_sum += weight * minimum(surprise, flux * flux)
            weight_sum += weight * flux * flux

            _share(first, second, _FLUX, maximum(flux, maximum(detail, 0 - detail)), detail)
            _share(first, second, _FLUX_VARIANCE, (flux_variance + variance) / 2, spread(0.0))
            _share(first, second, _SURPRISE, 2 * surprise, spread(0.0))
            for colour in range(colours):
                link, whole = at(link, _LINK), load(cell, _COLOUR + LANES * colour)
                square = flux * flux + flux_variance + 1
                prior = (
                    model.colour_from_detail * (detail * detail + variance)
                    + model.colour_from_flux * square
                )
                prior = colour_factor * prior * maximum(1 - detail * detail / square, 0.02)
                seen, noise = detail_of(table, low, middle, high, colour + 1, width)
                blur = noise + a * a * (load(link, _VARIANCE) + allowed * load(link, _TYPICAL))
                value, unsure, chance, score = colour_step(
                    seen - a * load(link, _VALUE),
                    blur,
                    detail * whole * flux / (square + 3 * flux_variance),
                    prior,
                    model,
                )
                _remember(link, value, unsure, prior)
                _share(first, second, _COLOUR + LANES * colour, whole, value)
                density *= chance
                colour_factor = adapted(colour_factor, score, model)

            visible = is_seen(table, low, high)
            if visible and not spoilt[slots[j]] and high - low >= 1.99:
                total += log(density)
            # A half that is clear of the gap which spoilt its parent starts afresh.
            for half in range(out, out + 2 * (not visible)):
                if is_seen(table, half_places[half, 0], half_places[half, 1]):
                    past = max(half - 2 * kept, 0)
                    counted = k == 0 or is_seen(table, half_places[past, 0], half_places[past, 1])
                    _whole_cell(
                        table,
                        half_places[half],
                        halves[half],
                        halves[past] if k else nothing,
                        amplitudes,
                        mismatch,
                        share,
                        counted,
                        model,
                        ln_l,
                    )
            spoilt[slots[j]] = not visible
    store(at(state, 0), 0, rough_sum / weight_sum)
    store(at(state, 0), LANES, factor)
    store(at(state, 0), 2 * LANES, colour_factor)
    # Reading `links` keeps it alive for as long as pointers into it are in use.
    store(at(ln_l, 0), level * LANES, load(at(ln_l, 0), level * LANES) + total + 0 * links[0, 0, 0])
    return half_places, halves


@helper
def _remember(link: Pointer, value: Lanes, variance: Lanes, prior: Lanes) -> None:
    store(link, _VALUE, value)
    store(link, _VARIANCE, variance)
    store(link, _TYPICAL, value * value + variance + prior)


@helper
def _share(first: Pointer, second: Pointer, slot: int, whole: Lanes, difference: Lanes) -> None:
    store(first, slot, (whole + difference) / 2)
    store(second, slot, (whole - difference) / 2)
