"""Closer looks at a candidate: joint fits, photon lists, prior sweeps and learned priors."""
