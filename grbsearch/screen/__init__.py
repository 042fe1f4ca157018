"""Background, emission episodes, the autocorrelation screen and shape-free tests."""

METHOD_VERSION = 1
"""Raised whenever a change alters results, so that saved ones are not reused."""
