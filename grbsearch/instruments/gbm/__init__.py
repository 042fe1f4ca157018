"""Fermi GBM's files."""
