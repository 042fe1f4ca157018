"""Pulse models, their compiled likelihood, samplers and evidence integration."""
