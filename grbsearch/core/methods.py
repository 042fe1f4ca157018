"""The version of each method whose results are saved.

Raise a method's number whenever a change alters its results. Every saved step that rests on it
is then done again, and a worker that still has the old code is refused.
"""

from typing import Literal

Method = Literal["screen", "fit", "combine", "search", "followup", "simulate", "calibrate"]

VERSIONS: dict[Method, int] = {
    "screen": 5,
    "fit": 1,
    "combine": 1,
    "search": 5,
    "followup": 3,
    "simulate": 3,
    "calibrate": 4,
}
"""Each is a package, except `combine`: the modules of `fit` that work on finished fits."""

USES: dict[Method, set[Method]] = {
    "combine": {"fit"},
    "search": {"screen", "fit", "combine"},
    "followup": {"search", "screen", "fit", "combine"},
    "calibrate": {"simulate", "search", "screen", "fit", "combine"},
}


def version_of(method: Method) -> int:
    """A number that rises with the version of `method`, and of each method that it uses."""
    return sum(VERSIONS[part] for part in {method, *USES.get(method, ())})
