"""Prints those workers of a JSON list that answer, for GADGETRON_REMOTE_WORKER_COMMAND. Usage: live_workers.py FILE"""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CLOSE = b"\x04\x00"


def answers(worker: str) -> bool:
    host, _, port = worker.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=2) as connection:
            connection.sendall(CLOSE)
            return connection.recv(2) == CLOSE
    except OSError as error:
        print(f"Worker {worker} is left out: {error}", file=sys.stderr)
        return False


workers = json.loads(Path(sys.argv[1]).read_bytes())
with ThreadPoolExecutor(32) as pool:
    print(json.dumps([worker for worker, is_live in zip(workers, pool.map(answers, workers), strict=True) if is_live]))
