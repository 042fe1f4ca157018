"""From a burst that passed the screen to a verdict: examination, ladder of fits and decision."""

METHOD_VERSION = 4
"""Raised whenever a change alters results, so that saved ones are not reused."""
