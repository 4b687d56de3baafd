"""`mcjpdal compare`: undersample a fully sampled series, and report how each method recovers it."""
