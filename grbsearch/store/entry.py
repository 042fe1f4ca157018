"""What is written for one trigger."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from grbsearch.core.lightcurve import Burst, LightCurve, PhotonList
from grbsearch.store import schema
from grbsearch.store.schema import FROM_ARCHIVE, SOURCES


@dataclass(frozen=True)
class Entry:
    """The outcome of reading one trigger. A state of None leaves that part as it is stored."""

    trigger: int
    state: schema.State | None
    reason: str = ""
    curves: Mapping[str, LightCurve] = field(default_factory=dict)
    name: str = ""
    detectors: tuple[str, ...] = ()
    origin: str = FROM_ARCHIVE
    photon_state: schema.State | None = None
    photons: PhotonList | None = None
    instrument: str = ""
    note: str = ""
    selection: str = ""
    catalogue: Mapping[str, float] = field(default_factory=dict)
    """Values from the burst's own files. An archive's tables go before them."""

    @classmethod
    def of(cls, burst: Burst, origin: str = FROM_ARCHIVE) -> Self:
        """An archive's photon lists are fetched apart, whereas a user's file is all there is."""
        photon_state: schema.State = "ok" if burst.photons else "no_data"
        return cls(
            burst.trigger,
            "ok",
            curves=burst.curves,
            name=burst.name,
            detectors=burst.detectors,
            origin=origin,
            photon_state=None if origin == FROM_ARCHIVE else photon_state,
            photons=burst.photons,
            instrument=burst.instrument,
            note=burst.note,
            catalogue=burst.catalogue,
        )

    def description(self) -> dict[str, Any]:
        """The columns that tell of the light curves. An archive's tables name its bursts."""
        curves = [self.curves.get(source) for source in SOURCES]
        return {
            **({} if self.origin == FROM_ARCHIVE else {"name": self.name}),
            "reason": self.reason,
            "origin": self.origin,
            "instrument": self.instrument,
            "detectors": schema.join_detectors(self.detectors),
            "note": self.note,
            "selection": self.selection,
            "curve_info": schema.curve_info(
                {source: curve.energy_edges for source, curve in self.curves.items()},
                (source for source, curve in self.curves.items() if curve.live is not None),
            ),
            "digest": schema.hash_curves(self.curves) if self.curves else "",
            "n_bins": [curve.n_bins if curve else 0 for curve in curves],
            "n_channels": [curve.n_channels if curve else 0 for curve in curves],
            "state": self.state,
        }
