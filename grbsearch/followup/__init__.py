"""Closer looks at a candidate: joint fits, photon lists, prior sweeps and learned priors."""

METHOD_VERSION = 2
"""Raised whenever a change alters a follow-up's result, so that saved ones are done again."""
