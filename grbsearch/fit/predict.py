"""The counts that a model expects, for figures, simulations and the goodness of fit."""

from collections.abc import Mapping

import numpy as np

from grbsearch.core.errors import ConfigError
from grbsearch.core.lightcurve import Floats, LightCurve
from grbsearch.fit.kernel import layout
from grbsearch.fit.kernel.grid import frame_of, make_grid
from grbsearch.fit.kernel.signal import add_signal, workspace
from grbsearch.fit.lean import compiled
from grbsearch.fit.model import Model
from grbsearch.fit.native import at
from grbsearch.fit.simd import LANES

_NEGLIGIBLE_COUNTS = 1e-12


def expected_counts(
    curve: LightCurve,
    model: Model,
    parameters: Mapping[str, float] | Mapping[str, Floats],
    *,
    fitted: LightCurve | None = None,
) -> Floats:
    """The expected counts in each bin of `curve`, with a row for each draw if given arrays.

    Parameters refer to the bins that were fitted. If `curve` has other bins, pass those as
    `fitted`.
    """
    missing = [name for name in model.parameters if name not in parameters]
    if missing:
        raise ConfigError(f"the model also needs the parameters {', '.join(missing)}")
    frame = frame_of(curve if fitted is None else fitted)
    grid = make_grid(curve, frame.reference_width)
    header = layout.header(model, frame.first, frame.last)
    columns = np.broadcast_arrays(
        *(np.asarray(parameters[name], float) for name in model.parameters)
    )
    rows = np.column_stack([column.ravel() for column in columns])
    across = (grid.times - header[layout.MIDDLE]) / header[layout.SPAN]
    counts = np.empty((len(rows), curve.n_bins))
    work = workspace(model, grid.times.size)
    rate = work[: grid.times.size]
    for row, theta in zip(counts, rows, strict=True):
        rate[:] = theta[0] * (1 + header[layout.SLOPED] * theta[1] * across)
        _add_signal(theta, header, grid.times, work)
        row[:] = np.bincount(grid.bins, rate * grid.exposure)
    return counts.reshape(*columns[0].shape, curve.n_bins)


def components(
    curve: LightCurve,
    model: Model,
    parameters: Mapping[str, float],
    *,
    fitted: LightCurve | None = None,
) -> dict[str, Floats]:
    """The parts that add up to `expected_counts`.

    The keys are `background`, `pulse_1`, `residual_1` and so on, and in a lens model also
    `echo_pulse_1`, `echo_residual_1` and so on.
    """
    heights = {f"pulse_{k + 1}": f"amplitude_{k + 1}" for k in range(model.n_pulses)}
    heights |= {
        f"residual_{k + 1}": f"residual_amplitude_{k + 1}" for k in range(model.n_residuals)
    }
    dark = {**parameters, **dict.fromkeys(("background", *heights.values()), 0.0)}

    def lit(name: str, **changes: float) -> Floats:
        alone = {**dark, name: parameters[name], **changes}
        return expected_counts(curve, model, alone, fitted=fitted)

    parts = {"background": lit("background")}
    for part, height in heights.items():
        parts[part] = lit(height, echo_amplitude=0.0)
        if model.lensed:
            parts[f"echo_{part}"] = lit(height) - parts[part]
    return parts


@compiled
def _add_signal(theta: Floats, header: Floats, times: Floats, work: Floats) -> None:
    given = at(theta, 0), at(header, 0), at(times, 0)
    add_signal(*given, len(times) // LANES, _NEGLIGIBLE_COUNTS, at(work, 0))
