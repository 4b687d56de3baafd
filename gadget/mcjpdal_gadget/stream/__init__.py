"""Scans over a socket: the gadget, the server and its workers."""
