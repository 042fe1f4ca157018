"""`background.json`: a campaign's background, or one that ships with the package."""

import json
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources

import numpy as np

from grbsearch.core.errors import ConfigError
from grbsearch.core.methods import version_of
from grbsearch.reduce.significance import STATISTICS, FalseAlarmCurve, Kind
from grbsearch.results import layout
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import Traits
from grbsearch.storage.codec import from_plain, plain
from grbsearch.storage.folder import Folder

# The last has the heaviest tail, and so serves bursts that are like none of them.
_SHIPPED = {"gbm-64ms": "bright GBM bursts in 64 ms bins", "gbm-2s": "GBM bursts in 2 s bins"}
_ARRAYS = ("p_values", "lower", "upper", "ln_mass_density", "p_values_with_all")


def kind_of(traits: Sequence[Traits]) -> Kind | None:
    seen = [one for one in traits if one.channels]
    if not seen:
        return None
    bins, sigmas = np.quantile(
        [[one.t50 / one.bin_width, one.significance] for one in seen], [0.05, 0.95], axis=0
    ).T.tolist()
    return Kind(tuple(bins), tuple(sigmas), int(np.median([one.channels for one in seen])))


def kind_warning(curve: FalseAlarmCurve, traits: Sequence[Traits]) -> str:
    """How some bursts differ from those of a background, or ""."""
    theirs, seen = curve.kind, [one for one in traits if one.channels]
    if theirs is None or not seen:
        return ""
    bins, sigma, channels = np.median(
        [[one.t50 / one.bin_width, one.significance, one.channels] for one in seen], axis=0
    )
    differences = [
        f"{low:.0f} to {high:.0f} {what}, against your {ours:.0f}"
        for ours, (low, high), what in (
            (bins, theirs.bins, "bins in a T50"),
            (sigma, theirs.significance, "σ"),
        )
        if not low <= ours <= high
    ]
    if (channels > 1) != (theirs.channels > 1):
        differences.append(
            f"{theirs.channels} energy channel{'s' * (theirs.channels > 1)}, "
            f"against your {channels:.0f}"
        )
    if not differences:
        return ""
    return (
        f"the background's bursts are of another kind ({'; '.join(differences)}), so the "
        "p-values are only a guide"
    )


def mismatch_warning(
    curve: FalseAlarmCurve, traits: Sequence[Traits], screen: ScreenSettings
) -> str:
    """Why a borrowed background may not suit a search, or ""."""
    keys = [f"screen.{key}" for key, value in screen if value != getattr(curve.screen, key)]
    other = (
        f"the background was measured with another {' and '.join(keys)}, so the p-values are "
        "only a guide"
    )
    return "; ".join(filter(None, [kind_warning(curve, traits), other * bool(keys)]))


def to_json(curve: FalseAlarmCurve) -> str:
    tree = plain(curve) | {"statistics": STATISTICS.tolist()}
    return (
        "{\n"
        + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in tree.items())
        + "\n}\n"
    )


def from_json(content: bytes, where: str, *, any_version: bool = False) -> FalseAlarmCurve:
    try:
        tree = json.loads(content)
        if tree["version"] != version_of("search") and not any_version:
            raise ConfigError(
                f"the background in {where} was made by another version of the statistic. "
                "Run that campaign again, or set significance.background to `shipped`."
            )
        tree |= {name: np.array(tree[name], float) for name in _ARRAYS if tree[name] is not None}
        curve = from_plain(tree, FalseAlarmCurve)
        if not curve.p_values.shape == curve.upper.shape == STATISTICS.shape:
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise ConfigError(
            f"the background in {where} is damaged. Run that campaign again."
        ) from None
    return curve


def borrow(source: str, traits: Sequence[Traits]) -> FalseAlarmCurve:
    """The background of the results folder `source`, or the shipped one that suits these bursts."""
    if source not in ("auto", "shipped"):
        folder = Folder(source)
        if (content := folder.read(layout.BACKGROUND)) is None:
            raise ConfigError(
                f"significance.background: {folder.describe()} has no "
                f"{layout.BACKGROUND}. Give `own`, `shipped`, "
                "`auto`, or the results folder of a campaign that this version has finished."
            )
        curve = from_json(content, folder.describe())
        return (
            replace(curve, origin=f"that of {folder.describe()}")
            if curve.origin == "own"
            else curve
        )
    for name, words in _SHIPPED.items():
        content = (resources.files(__package__) / "backgrounds" / f"{name}.json").read_bytes()
        curve = replace(from_json(content, "the package"), origin=f"shipped, from {words}")
        if not kind_warning(curve, traits):
            break
    return curve


def describe(curve: FalseAlarmCurve) -> str:
    origin = "this campaign's own" if curve.origin == "own" else curve.origin
    return f"{origin} ({curve.bursts:,} bursts, {curve.offsets} displaced templates each)"
