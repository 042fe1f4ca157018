"""The `report` section of a campaign."""

from pydantic import NonNegativeInt

from grbsearch.core.settings import Section


class ReportSettings(Section):
    """What the report shows. Nothing here changes a result."""

    max_bursts: NonNegativeInt = 100
    """The most bursts that get figures and tables of their own, hand-set ones and the best first.
    Each takes a few seconds to draw."""
