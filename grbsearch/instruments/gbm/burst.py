"""One burst from its folder: choose detectors, read their files, and sum them."""

import asyncio
from collections.abc import Callable, Iterable
from typing import TypeVar

from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.instruments.fitsfile import check_trigger, open_fits
from grbsearch.instruments.gbm import GBM
from grbsearch.instruments.gbm.detectors import Excesses
from grbsearch.instruments.gbm.names import SODIUM_IODIDE, Listing, catalogue_name
from grbsearch.instruments.gbm.phaii import read_phaii
from grbsearch.instruments.gbm.record import Heading, heading, is_gbm, sum_detectors
from grbsearch.instruments.gbm.tables import read_trigger_file
from grbsearch.instruments.gbm.tte import mask_lost_events, read_tte
from grbsearch.instruments.mission import Files, NoData

R = TypeVar("R")

KINDS = ("ctime", "tte", "cspec")
"""The kinds of file that hold light curves."""
TRIGGER_FILES = ("bcat", "tcat", "trigdat")
# Detectors that lack TTE are given up for finer bins, if this share of the significance stays.
_WORTH_FINE_BINS = 0.7
_USUAL_DETECTORS = 4
_SAME_TRIGGER = 1e-3


class _Unreadable(DataError):
    """A file arrived and is no use, which another try would not change."""


class BurstFiles:
    """A burst's files, each read at most once. `trigger` is 0 if they are to say."""

    def __init__(
        self, files: Files, listing: Listing, trigger: int, kinds: Iterable[str] = KINDS
    ) -> None:
        self._files, self._listing, self._trigger = files, listing, trigger
        paths = {kind: listing.get(kind, {}) for kind in kinds}
        present = {detector for found in paths.values() for detector in found} - {"all"}
        # The two types of detector have different bands, so BGO is only a last resort.
        usable = present.intersection(SODIUM_IODIDE) or present
        if not usable:
            raise NoData(f"there is no {' or '.join(map(str.upper, paths))} file")
        self._has = {kind: usable.intersection(paths.get(kind, ())) for kind in KINDS}
        self._curves: dict[tuple[str, str], LightCurve] = {}
        self._trigger_times: list[float | None] = []
        self._values: dict[str, float] = {}
        self._notes: list[str] = []
        self._read: list[str] = []

    async def burst(self, *, sum_all: bool = False) -> Burst:
        """With `sum_all`, every detector is used unless a trigger file names some."""
        detectors = await self._named()
        if not detectors:
            detectors = self._pool()[1] if sum_all else await self._from_data()
        detectors = await self._with_fine_bins(detectors)
        curves = {
            kind: sum_detectors(await self._all(kind, detectors)) for kind in self._kinds(detectors)
        }
        if curves.keys() >= {"tte", "ctime"}:
            curves["tte"] = mask_lost_events(curves["tte"], curves["ctime"])
        times = self._trigger_times
        if len(times) > 1 and (None in times or _spread(times) > _SAME_TRIGGER):
            raise DataError("the files are not of one trigger: their TRIGTIME differs or is absent")
        return Burst(
            self._trigger,
            curves,
            catalogue_name(self._trigger) if self._trigger else "",
            catalogue=self._values,
            instrument=GBM.key,
            detectors=detectors,
            note="; ".join(self._notes),
        )

    async def size(self) -> int:
        """About the bytes that `burst` reads."""
        detectors = await self._named()
        kind, pool = self._pool()
        wanted = set() if detectors else {(kind, detector) for detector in pool}
        detectors = detectors or pool[:_USUAL_DETECTORS]
        wanted |= {(kind, detector) for kind in self._kinds(detectors) for detector in detectors}
        paths = [*self._read, *(self._listing[kind][detector] for kind, detector in wanted)]
        return sum([await self._files.size(path) or 0 for path in paths])

    def _kinds(self, detectors: Iterable[str]) -> list[str]:
        """The kinds of file that all these detectors have. CSPEC only stands in for CTIME."""
        kinds = [kind for kind in KINDS if self._has[kind].issuperset(detectors)]
        return [kind for kind in kinds if kind != "cspec" or "ctime" not in kinds]

    def _pool(self) -> tuple[str, tuple[str, ...]]:
        """The kind of file that most detectors have, and those detectors."""
        kind = max(KINDS, key=lambda kind: len(self._has[kind]))
        return kind, tuple(sorted(self._has[kind]))

    async def _named(self) -> tuple[str, ...]:
        """The detectors of the best trigger file that names only detectors with data."""
        chosen: tuple[str, ...] = ()
        for kind in TRIGGER_FILES:
            # Only the position is lacking after bcat, and trigdat's is a rough first guess.
            if "all" not in self._listing.get(kind, ()) or (chosen and kind == "trigdat"):
                continue
            try:
                found = await self._parse(kind, "all", lambda hdus, *_: read_trigger_file(hdus))
            except _Unreadable as error:
                self._notes.append(f"a trigger file was passed over ({error})")
                continue
            self._values = found.values | self._values
            if not chosen and found.detectors and self._kinds(found.detectors):
                chosen = found.detectors
        return chosen

    async def _from_data(self) -> tuple[str, ...]:
        kind, pool = self._pool()
        if len(pool) == 1:
            self._notes.append(f"only {pool[0]} has data")
            return pool
        curves, errors = {}, []
        for detector, found in zip(pool, await self._each(kind, pool), strict=True):
            if isinstance(found, LightCurve):
                curves[detector] = found
            elif isinstance(found, _Unreadable):
                errors.append(found)
            else:
                raise found
        if not curves:
            raise errors[0]
        self._notes.append("the detectors were chosen from the data")
        self._notes += [f"a detector was passed over ({error})" for error in errors]
        return Excesses(curves).best()

    async def _with_fine_bins(self, detectors: tuple[str, ...]) -> tuple[str, ...]:
        """All of a burst's curves sum the same detectors, so a partial set of TTE is a choice."""
        fine = tuple(detector for detector in detectors if detector in self._has["tte"])
        if fine == detectors or not self._has["tte"]:
            return detectors
        lacking = " ".join(detector for detector in detectors if detector not in fine)
        if fine:
            curves = await self._all(self._kinds(detectors)[0], detectors)
            excesses = Excesses(dict(zip(detectors, curves, strict=True)))
            if excesses.significance(fine) >= _WORTH_FINE_BINS * excesses.significance(detectors):
                self._notes.append(f"left out for want of TTE: {lacking}")
                return fine
        self._notes.append(f"TTE is not used, since there is none of {lacking}")
        return detectors

    async def _all(self, kind: str, detectors: tuple[str, ...]) -> list[LightCurve]:
        for found in await self._each(kind, detectors):
            if isinstance(found, BaseException):
                raise found
        return [self._curves[kind, detector] for detector in detectors]

    async def _each(self, kind: str, detectors: Iterable[str]) -> list[LightCurve | BaseException]:
        jobs = (self._curve(kind, detector) for detector in detectors)
        return await asyncio.gather(*jobs, return_exceptions=True)

    async def _curve(self, kind: str, detector: str) -> LightCurve:
        if (kind, detector) not in self._curves:
            bands = None
            # CTIME has the fewest channels, so the others are given its very edges.
            if kind != "ctime" and detector in self._has["ctime"]:
                bands = (await self._curve("ctime", detector)).energy_edges

            def parse(hdus: fits.HDUList, data: bytes, head: Heading) -> LightCurve:
                if (head.kind, head.detector) != (kind, detector):
                    raise DataError(f"it is the wrong file: {head.kind} of {head.detector}")
                curve = (read_tte if kind == "tte" else read_phaii)(hdus, data, head, bands)
                self._trigger_times.append(head.trigger_time)
                return curve

            self._curves[kind, detector] = await self._parse(kind, detector, parse)
        return self._curves[kind, detector]

    async def _parse(
        self, kind: str, detector: str, read: Callable[[fits.HDUList, bytes, Heading], R]
    ) -> R:
        def parse(data: bytes) -> R:
            try:
                with open_fits(data) as hdus:
                    if not is_gbm(hdus):
                        raise DataError("it is not a Fermi GBM file")
                    head = heading(hdus)
                    if head.triggers and self._trigger not in head.triggers:
                        self._trigger = self._trigger or head.triggers[0]
                        check_trigger(head.triggers[0], self._trigger)
                    return read(hdus, data, head)
            except DataError as error:
                raise _Unreadable(str(error)) from None

        path = self._listing[kind][detector]
        found = await self._files.get([path], parse)
        if found is None:
            raise DataError(f"{path.rpartition('/')[2]} is listed, but is not there")
        self._read.append(path)
        return found


def _spread(times: Iterable[float | None]) -> float:
    known = [time for time in times if time is not None]
    return max(known) - min(known)
