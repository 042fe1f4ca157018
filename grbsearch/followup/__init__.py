"""Closer looks at a candidate: joint fits, photon lists, prior sweeps and learned priors."""

METHOD_VERSION = 1
"""Raised whenever a change alters a follow-up's result, so that saved ones are done again."""
