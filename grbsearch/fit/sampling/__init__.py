"""Samplers and evidence integration for any compiled likelihood. Nothing here knows of pulses."""
