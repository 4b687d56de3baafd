"""Exits with 0 if the server on loopback answers a close message with its own. Usage: health_check.py [PORT]"""

import socket
import sys

CLOSE = b"\x04\x00"

with socket.create_connection(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 9002), timeout=5) as connection:
    connection.sendall(CLOSE)
    sys.exit(connection.recv(2) != CLOSE)
