"""Injections, which measure how many lenses the search would find."""
