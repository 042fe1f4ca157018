"""Score tests of the ways in which a second image could differ from the first.

Each channel gets its own light curve on the same knots, fitted by Poisson maximum likelihood.
The residuals are then projected on a series of departures from an exact copy. Each group is made
orthogonal to those before it, so on a true echo their χ² are independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from grbsearch.core.lightcurve import SUMMED, Floats
from grbsearch.search.spline.layout import SplineLayout
from grbsearch.search.spline.model import Shape, rate_widths, solve, with_rates

COLOUR_SCATTER = 0.3
"""The null's prior: the scatter between channels in ln(second episode / first)."""
_CHANNEL_SIGMA = 4.0
# A departure that the first image's own freedom can imitate better than this is not testable.
_TESTABLE = 0.03
_SLOPES = 4


@dataclass(frozen=True)
class Score:
    chi2: float
    dof: int

    @property
    def p(self) -> float:
        return float(special.chdtrc(self.dof, self.chi2)) if self.dof else np.nan


@dataclass(frozen=True, eq=False)
class Scores:
    lit_rows: tuple[int, ...]
    """The channels, from 0, with enough signal to be tested."""
    width: Score
    """The echo is stretched, or its rise is and its decay is not."""
    hardness: Score
    """The flux ratio depends on the channel."""
    evolution: Score
    """The delay or the stretch depends on the channel."""
    detail: Score
    """Any knot of the echo differs from the first image's, as when an episode has no echo."""
    ln_colour_bf: float
    """One flux ratio against ratios that scatter by `COLOUR_SCATTER`."""
    stretch_err: float
    """How well the echo's width is known, as a fraction of the first image's."""
    fluence: Floats
    """Counts, shape (images, channels)."""
    fluence_err: Floats


@dataclass(frozen=True, eq=False)
class _Channel:
    """One channel's score and information for its slopes, and in the sum for each knot too."""

    score: Floats
    information: Floats
    raw_information: Floats
    """Before the fitted parameters are allowed for."""
    significance: float
    fluence: Floats
    fluence_err: Floats


def score_echo(layout: SplineLayout, shape: Shape) -> Scores:
    """Test the echo of `shape`, a fit to the summed counts, in every channel."""
    first, echo = shape.images(layout)
    core = shape.core()
    rows = range(1, len(layout.counts))
    channels = [_fit_channel(layout, row, shape, first, echo, core) for row in rows]
    bar = min(_CHANNEL_SIGMA, max(channel.significance for channel in channels))
    lit_rows = tuple(row for row, channel in enumerate(channels) if channel.significance >= bar)
    lit = [channels[row] for row in lit_rows]

    stack = _Stack(
        np.concatenate([channel.score for channel in lit]),
        linalg.block_diag(*(channel.information for channel in lit)),
        linalg.block_diag(*(channel.raw_information for channel in lit)),
    )
    each = [np.eye(len(stack.score))[:, slope::_SLOPES] for slope in range(_SLOPES)]
    common = np.column_stack([block.sum(axis=1) for block in each])
    stack.take(common[:, :2], floor=1e-9)
    stretch = common[:, 2] @ stack.information @ common[:, 2]
    width = stack.take(common[:, 2:])
    ln_colour_bf = stack.ln_bf(each[0] * shape.amplitude * COLOUR_SCATTER)
    return Scores(
        lit_rows=lit_rows,
        width=width,
        hardness=stack.take(each[0]),
        evolution=stack.take(np.hstack(each[1:3])),
        detail=_detail(_fit_channel(layout, SUMMED, shape, first, echo, core)),
        ln_colour_bf=ln_colour_bf,
        stretch_err=float(max(stretch, 1e-12) ** -0.5),
        fluence=np.array([channel.fluence for channel in channels]).T,
        fluence_err=np.array([channel.fluence_err for channel in channels]).T,
    )


@dataclass(eq=False)
class _Stack:
    """A score vector from which groups of directions are taken out in turn."""

    score: Floats
    information: Floats
    raw: Floats

    def ln_bf(self, departures: Floats) -> float:
        """No departure, against a Gaussian scatter of one unit along each column."""
        spread = np.eye(departures.shape[1]) + departures.T @ self.information @ departures
        pull = departures.T @ self.score
        return 0.5 * float(np.linalg.slogdet(spread)[1] - pull @ np.linalg.solve(spread, pull))

    def take(self, directions: Floats, floor: float = _TESTABLE) -> Score:
        raw = directions.T @ self.raw @ directions
        norms = np.sqrt(np.diag(raw))
        seen = norms > 1e-12 * norms.max(initial=0)
        directions = directions[:, seen] / norms[seen]
        values, vectors = np.linalg.eigh(directions.T @ self.information @ directions)
        basis = directions @ (vectors[:, values > floor] / np.sqrt(values[values > floor]))
        pulls, along = basis.T @ self.score, self.information @ basis
        self.score = self.score - along @ pulls
        self.information = self.information - along @ along.T
        return Score(float(pulls @ pulls), len(pulls))


def _detail(summed: _Channel) -> Score:
    stack, axes = (
        _Stack(summed.score, summed.information, summed.raw_information),
        np.eye(len(summed.score)),
    )
    stack.take(axes[:, :_SLOPES], floor=1e-9)
    return stack.take(axes[:, _SLOPES:])


def _fit_channel(
    layout: SplineLayout,
    row: int,
    shape: Shape,
    first: Floats,
    echo: Floats,
    core: tuple[float, float],
) -> _Channel:
    columns, widths = first + shape.amplitude * echo, rate_widths(layout, shape.knots)
    summed = columns @ shape.rates[shape.knots.free]
    net = layout.counts[row] - layout.background[row]
    rate = summed / layout.widths
    share = max(float(net @ rate), 0.0) / max(float(summed @ rate), 1e-30)
    expected = layout.background[row] + share * summed
    solution = solve(layout, row, layout.noise(row, expected, shape.amplitude), columns, widths)
    own, variance = (
        with_rates(shape, solution.mean),
        layout.noise(row, solution.expected, shape.amplitude),
    )
    # What the knots miss in both images alike must not pass for a difference between them.
    columns = np.hstack([columns, own.warps(layout, core)])
    solution = solve(layout, row, variance, columns, np.r_[widths, core[1], 1, 1])
    expected = solution.expected
    tested = own.slopes(layout, core)
    if row == SUMMED:
        tested = np.hstack([tested, echo])
    weighted = tested / variance[:, None]
    raw, shared = tested.T @ weighted, solution.design.T @ weighted
    imitation = solution.covariance @ shared
    score, information = weighted.T @ (layout.counts[row] - expected), raw - shared.T @ imitation

    # Each image's counts when this channel has an amplitude of its own.
    n = first.shape[1]
    spans = np.gradient(shape.knots.times)[shape.knots.free]
    amplitude_variance = 1 / max(information[0, 0], 1e-12)
    change, trade = score[0] * amplitude_variance, spans @ imitation[:n, 0]
    total, total_variance = spans @ solution.mean[:n], spans @ solution.covariance[:n, :n] @ spans
    levers = np.array([-trade, total - shape.amplitude * trade])
    scales = np.array([1, shape.amplitude])
    return _Channel(
        score,
        information,
        raw,
        significance=share * float(np.sqrt((summed**2 / variance).sum())),
        fluence=scales * total + levers * change,
        fluence_err=np.sqrt(scales**2 * total_variance + levers**2 * amplitude_variance),
    )
