"""Where compiled code finds the parts of a model, in a header that precedes a routine's data."""

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.kernel.shapes import CODES
from grbsearch.fit.model import PULSE_PARAMETERS, RESIDUAL_PARAMETERS, Model

SHAPE, N_PULSES, FIRST_PULSE, PULSE_SIZE, N_RESIDUALS, FIRST_RESIDUAL = range(6)
ECHO = 6
"""The index of the delay, which the echo's amplitude follows; 0 without a lens."""
SLOPED, MIDDLE, SPAN = range(7, 10)
ROUGH = 10
"""Whether single precision will do."""
OWN = 11
"""The first slot that a routine may use for itself."""
HEADER = 32
RESIDUAL_SIZE = len(RESIDUAL_PARAMETERS)


def header(model: Model, first: float, last: float) -> Floats:
    """The header of `model`, fitted to data that run from `first` to `last`."""
    slots = np.zeros(HEADER)
    slots[SHAPE] = CODES[model.pulse]
    slots[N_PULSES] = model.n_pulses
    slots[FIRST_PULSE] = len(model.groups[0])
    slots[PULSE_SIZE] = len(PULSE_PARAMETERS[model.pulse])
    slots[N_RESIDUALS] = model.n_residuals
    slots[FIRST_RESIDUAL] = slots[FIRST_PULSE] + model.n_pulses * slots[PULSE_SIZE]
    slots[ECHO] = model.parameters.index("delay") if model.lensed else 0
    slots[SLOPED] = model.background == "linear"
    slots[MIDDLE], slots[SPAN] = (first + last) / 2, last - first
    return slots
