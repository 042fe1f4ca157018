"""Background, emission episodes, the autocorrelation screen and shape-free tests."""

METHOD_VERSION = 2
"""Raised whenever a change alters results, so that saved ones are not reused."""
