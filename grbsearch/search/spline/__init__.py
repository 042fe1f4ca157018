"""A light curve of no set shape: straight lines between knots that the data choose."""
