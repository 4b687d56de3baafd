"""Measured k-space, Cartesian or not, and the encoding that belongs to it."""
