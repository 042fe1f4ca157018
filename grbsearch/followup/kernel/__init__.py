"""Compiled priors and likelihoods that only the follow-ups need."""
