"""Injections that measure the search's efficiency and false-alarm rate."""
