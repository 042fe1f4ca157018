"""Trials that measure the search's efficiency and false-alarm rate."""

METHOD_VERSION = 2
"""Raised whenever a change makes saved trials or burst facts stale."""
