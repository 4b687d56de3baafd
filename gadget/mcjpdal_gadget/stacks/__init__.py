"""From a stack or slab to 2D series, one for each slice."""
