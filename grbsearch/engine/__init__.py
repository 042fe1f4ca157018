"""Scheduling and workers: the only package that knows Ray."""
