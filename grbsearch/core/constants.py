"""Every constant that shapes the ranking statistic, each with its origin.

None is a threshold on a verdict. A poor value costs sensitivity, but cannot make a p-value wrong,
since the background is measured with the same values. Changing one changes the `screen` method.
"""

from typing import NamedTuple


class SourceModel(NamedTuple):
    """How a stretch of a burst shares its counts between its two halves (see `search.cascade`).

    Fitted by `scripts/fit_source_model.py`, to every second one of 196 real GBM bursts.
    """

    # The expected difference of the halves, from the neighbours and the last surprise.
    slope: float = 1.02
    third_difference: float = 0.0161
    carry_over: float = -0.277
    saturation: float = 6.82
    # Its variance: a weight for each sign of roughness, and a ceiling in terms of the flux.
    from_slope: float = 0.0601
    from_curvature: float = 0.0196
    from_parent: float = 0.0825
    from_neighbour: float = 0.264
    from_level: float = 0.588
    ceiling: float = 0.776
    first_roughness: float = 0.188
    period_roughness: float = 0.0101
    # A factor on the variance follows the burst, and relaxes towards 1.
    learning_rate: float = 0.166
    relaxation: float = 0.0027
    # The mixture: a narrow part, a half that is empty, and Cauchy tails.
    narrow_share: float = 0.654
    narrow_variance: float = 0.0709
    empty_share: float = 0.165
    empty_contrast: float = 500.0
    empty_variance: float = 0.00748
    tail_share: float = 0.0013
    # The variance of a colour. The same script fits these to 7 BATSE bursts, not GRB 950830.
    colour_from_detail: float = 0.0617
    colour_from_flux: float = 0.000709
    colour_of_period: float = 0.0202


SOURCE = SourceModel()

# The fluence of a whole period. These are round guesses: halving or doubling any of them changed
# the echoes found among the fitted bursts by under one point.
STOP_CHANCE, RESTART_CHANCE = 0.8, 0.2
"""That emission ends, or starts again, in a period much longer than the burst."""
FLUENCE_E_FOLDS = 3.0
LEVEL_ERROR, DRIFT_ERROR, DRIFT_SECONDS = 0.008, 0.002, 30.0
"""Errors of the background, as fractions of it: its level, and its change over that time."""
WINGS = (0.15, 0.5)
"""Kept out of the background's fit before and after an episode, over its length. Round guesses."""
SUB_BIN_VARIANCE = 1.6
"""Of a cut through a bin, over the squared curvature: a spike may lie on either side of it.
The best value on the fitted bursts' echoes in 0.32 s bins is from 1 to 5."""

# The priors.
FAINTEST_ECHO = 0.08
"""1/r, a little beyond the r = 10 that limits count. Above it, p(1/r) is a point lens's."""
SIBLING_MISMATCH = 0.3
"""The rms fraction by which a burst's own look-alike pulse differs, at every scale. A guess."""
CLOSE_MISMATCH, CLOSE_SHARE = 0.1, 1 / 27
"""A sibling three times as alike in width, skew and colour, and its chance for each pulse."""
BRIGHTEST_SIBLING = 1.5
"""A later pulse brighter than this, over the first, is not taken for a repeat of it."""
SIBLING_REACH = 0.1
"""Lags within this fraction of a delay, and half a T50, pair the same two pulses. A guess."""
SIBLING_CHANCE = 0.01
"""That an unlensed burst has such a pulse. None of 98 real ones had a clear one."""
EXACT_MISMATCH = 0.02
"""What is allowed to a true echo, for a detector whose response changes. A guess."""
FLARE_CHANCE = 0.01
"""That an episode is no part of the burst. About the share of BATSE records with a flare."""
DEAD_TIME = 3.3e-6
"""Seconds an event, as in BATSE: the most that is tried for data of unknown origin."""
FLOOR = -20.0
"""The statistic of a burst with no lag, below that of nearly any that has one."""
WIDENING = 1.1
"""Of the errors. It brings the 90% ranges to 90% on echoes in the fitted bursts."""
RATIO_ERROR = 0.01
"""The least error of a flux ratio, for the background and dead time. A guess."""

# What is worth computing. These trade time against echoes that could hardly be found.
STRUCTURE_SIGMAS = (1.0, 5.0)
"""Between these, a time scale goes from unused to fully used."""
BRIGHT_SIGMA, VISIBLE_SIGMA = 4.5, 5.0
"""For a stretch to be split further, and for an episode to count."""
HOPELESS, PROMISING, NOTABLE = 0.0, 2.0, 6.0
"""ln of a lag's likelihood ratio: under which it is dropped, above which it is refined if no other
is better, and above which it is judged in any case."""
ALSO_RAN = 1.0
"""A lag that is this many nats behind the best is refined no further."""
ALWAYS_JUDGED, CLIMBED = 2, 3
"""The screen's best lags are always refined, and so are those best at a first, rough look."""


# The offsets of the background's templates.
LARGEST_STRETCH, STRETCH_REACH = 0.3, 16.0
"""In ln of the length; and how many of its own time scales a spiky burst is stretched by."""
SMALLEST_OFFSET = 0.25
"""As a fraction of the largest. Nearer zero, a template would only repeat the exact one."""
