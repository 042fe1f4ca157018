"""Numbers fitted to BATSE by scripts/fit_catalogue.py.

The 1,956 bursts with durations, fluxes and fluences are split at T90 = 2 s. Each class is a
Gaussian copula in log10 of T90 (s), peak flux in 256 ms (photons/cm²/s) and fluence ratio H32.
"""

from dataclasses import dataclass

import numpy as np

SCORES = np.linspace(-3, 3, 13)
"""The standard normal scores at which the quantiles are given."""


@dataclass(frozen=True)
class FittedClass:
    share: float
    quantiles: tuple[tuple[float, ...], ...]
    correlation: tuple[tuple[float, ...], ...]


SHORT = FittedClass(
    share=0.239,
    quantiles=(
        (-1.58, -1.47, -1.29, -1.12, -0.86, -0.59, -0.35, -0.1, 0.06, 0.19, 0.28, 0.3, 0.3),
        (-0.5, -0.44, -0.37, -0.26, -0.17, -0.05, 0.12, 0.3, 0.54, 0.81, 1.04, 1.27, 1.47),
        (-0.34, -0.11, 0.13, 0.32, 0.47, 0.62, 0.74, 0.85, 0.96, 1.1, 1.26, 1.37, 1.53),
    ),
    correlation=((1.0, 0.16, -0.03), (0.16, 1.0, 0.08), (-0.03, 0.08, 1.0)),
)
LONG = FittedClass(
    share=0.761,
    quantiles=(
        (0.31, 0.35, 0.41, 0.59, 0.9, 1.23, 1.49, 1.71, 1.92, 2.14, 2.36, 2.59, 2.77),
        (-0.53, -0.49, -0.43, -0.34, -0.24, -0.09, 0.11, 0.36, 0.64, 1.03, 1.36, 1.68, 1.91),
        (-0.54, -0.36, -0.11, 0.06, 0.19, 0.31, 0.42, 0.53, 0.66, 0.79, 0.92, 1.1, 1.53),
    ),
    correlation=((1.0, 0.02, -0.06), (0.02, 1.0, 0.24), (-0.06, 0.24, 1.0)),
)

# The rms change in ln of each quantity from a pulse to the next: 26 pairs in 8 long bursts.
WIDTH_SCATTER = 0.93
SKEW_SCATTER = 0.93  # of the decay time over the rise time
HARDNESS_SCATTER = 0.40  # of the counts in channel 3 over those in channel 2
HEIGHT_SCATTER = 0.99
