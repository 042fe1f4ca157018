"""Pulse models, their compiled likelihood, samplers and evidence integration."""

METHOD_VERSION = 1
"""Raised whenever a change alters a fit's result, so that saved fits are done again."""
