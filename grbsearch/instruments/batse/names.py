"""From a burst's name to its trigger number."""

import re
from typing import TYPE_CHECKING

from grbsearch.core.errors import ConfigError

if TYPE_CHECKING:
    from astropy.table import Table

# The date is YYMMDD. Trigger numbers of BATSE have five digits at most.
_NAME = re.compile(r"(?:(?:GRB|[1-5]B)[\s_-]*)?(\d{6})\s*([A-Z]?)-?", re.IGNORECASE)


def is_burst_name(text: str) -> bool:
    """Whether `text` is written like "GRB 950830", "grb950830", "4B 950830" or "950830"."""
    return bool(_NAME.fullmatch(text.strip()))


def triggers_named(name: str, catalogue: "Table") -> list[int]:
    """The triggers of every burst of that name's date, in order of time."""
    match = _NAME.fullmatch(name.strip())
    if not match:
        raise ConfigError(f"{name!r} is not a burst's name, which is written like GRB 950830")
    rows = zip(catalogue["trigger"].tolist(), catalogue["name"].tolist(), strict=True)
    return sorted(trigger for trigger, listed in rows if listed.startswith(f"GRB {match[1]}"))


def resolve_name(name: str, catalogue: "Table") -> int:
    """The one trigger that a name stands for, or a `ConfigError` that lists the choices.

    A final letter does not choose among the bursts of a day: BATSE's tables give none, and the
    literature has lettered them by time in some places and by brightness in others.
    """
    triggers = triggers_named(name, catalogue)
    if len(triggers) == 1:
        return triggers[0]
    if not triggers:
        lack = "is not in the catalogue" if len(catalogue) else "cannot be looked up without tables"
        raise ConfigError(f"{name.strip()} {lack}: give its trigger number, or a file")
    durations = dict(zip(catalogue["trigger"].tolist(), catalogue["t90"].tolist(), strict=True))
    choices = ", ".join(
        f"{trigger} (T90 {durations[trigger]:g} s)" if durations[trigger] > 0 else str(trigger)
        for trigger in triggers
    )
    raise ConfigError(
        f"{len(triggers)} bursts share the date of {name.strip()}: triggers {choices}. "
        "Give the trigger number"
    )
