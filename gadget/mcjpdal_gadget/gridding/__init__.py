"""Framed readouts become the solver's k-space, Cartesian or not, of a slice or a slab."""
