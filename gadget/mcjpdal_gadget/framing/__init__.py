"""Readouts become frames: by counters, by the heartbeat, and window by window."""
