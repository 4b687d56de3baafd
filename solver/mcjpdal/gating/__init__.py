"""Readouts sorted by the heartbeat and by the breath, both of which the data itself can show."""
