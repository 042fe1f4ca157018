"""What a store holds: its variables, their chunks, and the hash that guards each burst."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from grbsearch.core.catalogue import CATALOGUE_UNITS
from grbsearch.core.lightcurve import LightCurve

FORMAT_VERSION = 2

State = Literal["ok", "no_data", "failed"]
PENDING = "pending"
"""The state of a row that has been reserved, but holds no finished work."""
FROM_ARCHIVE = "archive"

SOURCES_IN_1 = ("tte", "discsc", "ascii", "user")
SOURCES = (*SOURCES_IN_1, "ctime", "cspec")
BLOCK = 64
"""Bursts that share a chunk."""


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: str
    fill: object
    description: str
    units: str = ""


def _text(description: str, fill: str = "") -> Variable:
    return Variable(("trigger",), "str", fill, description)


AXES = {
    "source": Variable(("source",), "str", "", "kind of file that a light curve came from"),
    "channel": Variable(("channel",), "int32", 0, "energy channel"),
}

COLUMNS = {
    "trigger": Variable(("trigger",), "int64", -1, "trigger number"),
    "name": _text("burst name"),
    "reason": _text("why the state is not ok"),
    "origin": _text("'archive', or the user's file"),
    "instrument": _text("batse, gbm, or empty for a user's table"),
    "detectors": _text("detectors summed in the light curves"),
    "note": _text("what a reader of the results should know about the data"),
    "selection": _text("which of the archive's files were asked for, unless all"),
    "curve_info": _text("JSON: each source's energy edges in keV, and which have live times"),
    "digest": _text("hash of the light curves"),
    "n_bins": Variable(("trigger", "source"), "int32", 0, "bins in use; the rest is padding"),
    "n_channels": Variable(("trigger", "source"), "int32", 0, "channels in use"),
    "n_photons": Variable(("trigger",), "int32", 0, "photons in use; the rest is padding"),
    "photon_info": _text("JSON: the photon list's coverage, triggered detectors and hash"),
    **{
        key: Variable(("trigger",), "float64", math.nan, f"catalogue {key}", units)
        for key, units in CATALOGUE_UNITS.items()
    },
    # The states are the marks of completion: they are written last, and read first.
    "photon_state": _text("ok, no_data, failed or pending", PENDING),
    "state": _text("ok, no_data, failed or pending", PENDING),
}
"""A few values for each burst, small enough to keep in memory."""

_BINS = ("trigger", "source", "time")
_CELLS = ("trigger", "source", "channel", "time")
HASHED = {
    "start": Variable(_BINS, "float64", math.nan, "start of the bin, from the trigger", "s"),
    "stop": Variable(_BINS, "float64", math.nan, "end of the bin, from the trigger", "s"),
    "counts": Variable(_CELLS, "int32", 0, "Poisson counts, where valid", "count"),
    "valid": Variable(_CELLS, "bool", False, "false in bad bins and in padding"),
}
CURVES = {
    **HASHED,
    "live": Variable(_BINS, "float32", math.nan, "live-time fraction, NaN where unknown"),
}
"""Named after the fields of `LightCurve`."""

_EVENTS = ("trigger", "photon")
PHOTONS = {
    "photon_times": Variable(_EVENTS, "float64", math.nan, "arrival, from the trigger", "s"),
    "photon_channels": Variable(_EVENTS, "int16", 0, "energy channel of the photon"),
    "photon_detectors": Variable(_EVENTS, "int16", -1, "detector of the photon"),
}
"""Named after the fields of `PhotonList`."""

VARIABLES = {**AXES, **COLUMNS, **CURVES, **PHOTONS}
ADDED_IN_2 = ("instrument", "note", "selection", "curve_info", "live")


def chunk_shape(name: str) -> tuple[int, ...]:
    """Most BATSE light curves fit in one chunk along time, and all in two."""
    if name in CURVES or name in PHOTONS:
        sizes = {"trigger": BLOCK, "source": 1, "channel": 4, "time": 5120, "photon": 32768}
    else:
        sizes = {"trigger": 4096, "source": len(SOURCES), "channel": 4096}
    return tuple(sizes[dim] for dim in VARIABLES[name].dims)


def hash_arrays(arrays: Iterable[NDArray]) -> str:
    """A hash of the values, the same for any integer type, byte order or memory layout."""
    digest = hashlib.sha256()
    for array in arrays:
        dtype = {"f": "<f8", "b": "?"}.get(array.dtype.kind, "<i4")
        digest.update(str(array.shape).encode())
        digest.update(np.ascontiguousarray(array, dtype=dtype).data)
    return digest.hexdigest()[:32]


def hash_curves(curves: Mapping[str, LightCurve]) -> str:
    """Saved fits are known by this hash, so it is still what format 1 gave for the same counts."""
    sources = SOURCES_IN_1 if curves.keys() <= set(SOURCES_IN_1) else SOURCES
    present = np.array([source in curves for source in sources])
    fields = (getattr(curves[source], name) for source in sorted(curves) for name in HASHED)
    return hash_arrays([present, *fields])


def curve_info(edges: Mapping[str, tuple[float, ...] | None], with_live: Iterable[str] = ()) -> str:
    known = {source: values for source, values in edges.items() if values}
    return json.dumps({"energy_edges": known, "live": sorted(with_live)}, sort_keys=True)


def join_detectors(detectors: Iterable[str]) -> str:
    """As each mission writes them: "567", or "n3 n4"."""
    return "".join(name if len(name) == 1 else f"{name} " for name in detectors).strip()


def split_detectors(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[a-z]\w|\d", text))
