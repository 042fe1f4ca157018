"""Search gamma-ray bursts for gravitational-lensing echoes."""

__version__ = "0.1.0"
