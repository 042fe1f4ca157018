"""Rewrite the tables of docs/campaign.md from the schema."""

from pathlib import Path

from grbsearch.campaign.reference import reference_tables

HEADING = "## Keys\n\n"

page = Path(__file__).parents[1] / "docs" / "campaign.md"
introduction = page.read_text().partition(HEADING)[0]
page.write_text(introduction + HEADING + reference_tables())
