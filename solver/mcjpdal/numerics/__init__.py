"""Threads, kernel compilation, vector lanes and the import of sigpy."""
