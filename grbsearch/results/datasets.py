"""Light curves and posteriors as xarray datasets."""

import numpy as np
import xarray as xr

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.fit.result import FitResult

_UNITS = {"start": "s", "tau": "s", "delay": "s", "time": "s", "omega": "rad / s", "phase": "rad"}


def curve_dataset(burst: Burst, source: str | None = None) -> xr.Dataset:
    """One of a burst's light curves: by default, the one with the finest bins."""
    if not burst.curves or source not in (None, *burst.curves):
        present = ", ".join(burst.curves) or "none"
        raise DataError(f"there is no {source or 'binned'} light curve (present: {present})")
    source = source or min(burst.curves, key=lambda name: burst.curves[name].widths.min())
    curve, seconds = burst.curves[source], {"units": "s"}
    live = {} if curve.live is None else {"live": ("time", curve.live)}
    return xr.Dataset(
        {
            "counts": (("channel", "time"), curve.counts, {"units": "count"}),
            "valid": (("channel", "time"), curve.valid),
        },
        coords={
            "channel": np.arange(1, curve.n_channels + 1),
            "time": ("time", curve.centres, seconds),
            "start": ("time", curve.start, seconds),
            "stop": ("time", curve.stop, seconds),
            **live,
        },
        attrs={
            "trigger": burst.trigger,
            "name": burst.name,
            "source": source,
            "instrument": burst.instrument,
        },
    )


def dataset_curve(dataset: xr.Dataset) -> LightCurve:
    """The inverse of `curve_dataset`, after any selection of times or channels."""
    if not isinstance(dataset, xr.Dataset):
        given = type(dataset).__name__
        raise DataError(f"a light curve is a Dataset, as load_light_curve gives, not a {given}")
    if missing := [name for name in ("counts", "start", "stop") if name not in dataset.variables]:
        raise DataError(f"a light curve needs {', '.join(missing)}, as load_light_curve gives")
    if not {"time"} <= set(dataset["counts"].dims) <= {"channel", "time"}:
        raise DataError("counts must have the dimensions channel and time, or time alone")
    mask = dataset["valid"].fillna(False) if "valid" in dataset else True
    # `where` turns the bins that it masks into NaN.
    usable = (dataset["counts"].notnull() & np.not_equal(mask, 0)).transpose(..., "time")
    valid = np.atleast_2d(usable.to_numpy())
    counts = np.where(valid, np.atleast_2d(dataset["counts"].transpose(..., "time").to_numpy()), 0)
    if not np.isfinite(counts).all() or (counts != np.round(counts)).any():
        raise DataError("counts must be whole numbers: rates and net counts are not Poisson")
    live = dataset["live"].to_numpy().astype(float) if "live" in dataset.coords else None
    start, stop = (dataset[name].to_numpy().astype(float) for name in ("start", "stop"))
    return LightCurve(start, stop, counts.astype(np.int64), valid, live=live)


def posterior_dataset(fit: FitResult) -> xr.Dataset:
    """Equal-weight samples on the dimensions (chain, draw), with ln Z in the attributes."""
    samples = dict(fit.samples)
    if "echo_amplitude" in samples:
        samples["flux_ratio"] = 1 / samples["echo_amplitude"]
    variables = {}
    for name, values in samples.items():
        word = name.rstrip("0123456789_").removeprefix("residual_")
        unit = "count" if word in ("background", "amplitude") else _UNITS.get(word, "")
        variables[name] = (("chain", "draw"), values[None], {"units": unit})
    summary = fit.summary
    return xr.Dataset(
        variables,
        coords={"chain": [0], "draw": np.arange(len(next(iter(samples.values()))))},
        attrs={
            "ln_z": summary.ln_z,
            "ln_z_err": summary.ln_z_err,
            "reliable": int(summary.reliable),
            "gof_p": summary.gof_p,
            "sampler": summary.sampler,
            "reference_width": summary.reference_width,
        },
    )
