"""Climb to the knots with the highest evidence, where a Bayes factor is close enough to matter.

The first fit takes knots from a grid, by a fixed bar on χ². That can leave either hypothesis ten
nats short of its best, which is enough to make a false candidate or to lose a true one. Here the
knots move freely, and are added and removed as the evidence itself directs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Floats
from grbsearch.search.spline.basis import knot_slopes
from grbsearch.search.spline.evidence import AMPLITUDE_RANGE, ln_knot_prior
from grbsearch.search.spline.fit import Fit, SplineFitter
from grbsearch.search.spline.layout import Knots
from grbsearch.search.spline.model import Shape, rate_widths, solve, with_rates

_ROUNDS = 30
_STEPS = 6
_CHANGES_FOLLOWED = 4
_LEAST_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class _Point:
    """A fit at fixed knot times, and the Gauss–Newton step from it."""

    fit: Fit
    rates: Floats
    """At each knot. If one is negative, the fit keeps the old ones and has no evidence."""
    step: Floats
    """In each knot's time, and for a lens in the echo's amplitude and delay."""
    promise: float
    """The evidence after that step, if the model were linear."""


def refine(fitter: SplineFitter, null: Fit, lens: Fit) -> tuple[Fit, Fit]:
    """The best null and lens near these. The null also starts from the lens's own light curve."""
    lens = _climb(fitter, lens.shape)
    nulls = [
        _climb(fitter, null.shape) if null.n_knots else null,
        _climb(fitter, _unfolded(lens.shape)),
    ]
    return max(nulls, key=lambda fit: fit.ln_z), lens


def _unfolded(lens: Shape) -> Shape:
    """Both images as one light curve with no echo."""
    first = lens.knots.times
    times = np.union1d(first, first + lens.delay)
    rates = np.interp(times, first, lens.rates)
    rates += lens.amplitude * np.interp(times, first + lens.delay, lens.rates)
    return Shape(Knots(times, rates > 0), rates)


def _climb(fitter: SplineFitter, shape: Shape) -> Fit:
    best = _settle(fitter, _start(fitter, shape))
    for _ in range(_ROUNDS):
        points = [_evaluate(fitter, changed) for changed in _changes(best.fit.shape)]
        points.sort(key=lambda point: -point.promise)
        settled = (_settle(fitter, point) for point in points[:_CHANGES_FOLLOWED])
        better = next((p for p in settled if p.fit.ln_z > best.fit.ln_z + _LEAST_GAIN), None)
        if better is None:
            break
        best = better
    return best.fit


def _start(fitter: SplineFitter, shape: Shape) -> _Point:
    """The fit on these knots, with any whose rate comes out negative zeroed, the lowest first."""
    while True:
        shape = _tidy(shape, shape.knots.times, shape.rates)
        point = _evaluate(fitter, shape)
        if point.fit.ln_z > -np.inf or shape.knots.free.sum() == 1:
            return point
        lowest = np.where(shape.knots.free, point.rates, np.inf).argmin()
        shape = replace(shape, rates=shape.rates * (np.arange(len(shape.rates)) != lowest))


def _changes(shape: Shape) -> Iterator[Shape]:
    """The light curve with a knot dropped, zeroed or added, or with a whole episode dropped."""
    times, rates, free = shape.knots.times, shape.rates, shape.knots.free
    places, episode = np.arange(len(times)), np.cumsum(~free)
    options = [(times[places != k], rates[places != k]) for k in places[1:-1]]
    options += [
        (times, rates * (places != k)) for k in places[rates < 0.1 * rates.max()] if free[k]
    ]
    options += [(times, rates * (episode != number)) for number in np.unique(episode[free])]
    for k in np.flatnonzero(free[1:] | free[:-1]):
        # A pulse curves most near its peak, so a new knot is tried nearer the higher end.
        share = 0.4 if rates[k] > rates[k + 1] else 0.6
        more = np.insert(times, k + 1, times[k] + share * (times[k + 1] - times[k]))
        options.append((more, np.interp(more, times, rates)))
    return (_tidy(shape, *option) for option in options if option[1].any())


def _tidy(shape: Shape, times: Floats, rates: Floats) -> Shape:
    """The light curve through these points, with no knot that is zero between zeros."""
    free = rates > 0
    needed = np.convolve(free, np.ones(3))[1:-1] > 0
    return replace(shape, knots=Knots(times[needed], free[needed]), rates=(rates * free)[needed])


def _settle(fitter: SplineFitter, point: _Point) -> _Point:
    """Move the knots and the echo until the evidence stops rising."""
    damping = 1.0
    for _ in range(_STEPS):
        if point.promise < point.fit.ln_z + _LEAST_GAIN:
            break
        moved = _evaluate(fitter, _moved(point.fit.shape, damping * point.step))
        if moved.fit.ln_z > point.fit.ln_z:
            point = moved
        else:
            damping *= 0.4
    return point


def _moved(shape: Shape, step: Floats) -> Shape:
    times, n = shape.knots.times, len(shape.knots.times)
    room = 0.45 * np.concatenate(([np.inf], np.diff(times), [np.inf]))
    knots = replace(shape.knots, times=times + np.clip(step[:n], -room[:-1], room[1:]))
    if not shape.amplitude:
        return replace(shape, knots=knots)
    amplitude = float(np.clip(shape.amplitude + step[n], *AMPLITUDE_RANGE))
    return Shape(knots, shape.rates, max(shape.delay + step[n + 1], 0.8 * shape.delay), amplitude)


def _evaluate(fitter: SplineFitter, shape: Shape) -> _Point:
    """Laplace's evidence over the rates, the knots' times, the echo and the background."""
    layout, knots = fitter.layout, shape.knots
    first, echo = shape.images(layout)
    slopes = knot_slopes(knots.times, shape.rates, layout.start, layout.stop)
    # A knot that the data do not place is still held between its neighbours.
    closeness = np.concatenate(([0], 1 / np.diff(knots.times), [0]))
    play = 2 / (closeness[:-1] + closeness[1:]) / np.sqrt(2 * np.pi)
    if shape.amplitude:
        edges = layout.start - shape.delay, layout.stop - shape.delay
        later = shape.amplitude * knot_slopes(knots.times, shape.rates, *edges)
        slopes = np.column_stack(
            [slopes + later, echo @ shape.rates[knots.free], later.sum(axis=1)]
        )
        play = np.concatenate((play, [0.3, fitter.reach]))
    columns = np.hstack([first + shape.amplitude * echo, slopes])
    widths = np.concatenate((rate_widths(layout, knots), play))
    solution = solve(layout, SUMMED, fitter.variance, columns, widths)

    n, end = first.shape[1], len(widths)
    step, covariance = solution.mean[n:end], solution.covariance
    pull = np.linalg.solve(covariance[n:end, n:end], step)
    rates = solution.mean[:n] - covariance[:n, n:end] @ pull
    chi2 = ((layout.counts[SUMMED] - solution.expected) ** 2 / fitter.variance).sum()
    chi2 += ((step / play) ** 2).sum() + (solution.mean[end:] ** 2).sum()
    errors = np.sqrt(np.diag(covariance))
    promise = 0.5 * (solution.ln_det + end * np.log(2 * np.pi) - chi2)
    promise += ln_knot_prior(layout, knots, np.hypot(rates, errors[:n]))
    fitted = with_rates(shape, rates)
    if not (rates > 0).all():
        return _Point(Fit(shape, -np.inf, np.zeros(2)), fitted.rates, step, -np.inf)
    fit = Fit(fitted, float(promise - 0.5 * step @ pull), errors[end - 2 : end])
    return _Point(fit, fitted.rates, step, float(promise))
