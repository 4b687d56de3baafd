"""Sockets and processes: the listener, a session, the workers."""
