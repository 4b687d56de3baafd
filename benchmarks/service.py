"""`mcjpdal serve` over many scans: the same images, flat memory, and the wait after the last readout."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

from cases import print_row
from mcjpdal.arrays import Array, Shape
from mcjpdal.phantom import beating_heart
from mcjpdal.simulation import simulate
from mcjpdal_gadget.mrd.file import RawScan
from mcjpdal_gadget.mrd.layout import LAST_IN_SLICE
from mcjpdal_gadget.mrd.simulated import simulated_scan
from mcjpdal_gadget.mrd.wire import CLOSE, Id, acquisition_message, text_message
from mcjpdal_gadget.server.client import receive_images

SECONDS_PER_SLICE = 4  # a short breath-hold


def phantom_scan(shape: Shape, slices: int = 1) -> RawScan:
    return simulated_scan([simulate(beating_heart(shape).images, "variable-density", 8, 8, 0.01)] * slices)


def ask(port: int, scan: RawScan, seconds_per_slice: float = 0) -> tuple[Array, float]:
    """The pixels, and the seconds from the last readout to the last image."""
    with socket.create_connection(("127.0.0.1", port)) as connection, ThreadPoolExecutor(1) as reader:
        images = reader.submit(receive_images, connection)
        connection.sendall(text_message(Id.HEADER, scan.header))
        for readout in scan.readouts:
            if readout.flagged(LAST_IN_SLICE):
                time.sleep(seconds_per_slice)
            connection.sendall(acquisition_message(readout))
        sent = time.perf_counter()
        connection.sendall(CLOSE)
        return np.array([image.pixels for image in images.result()]), time.perf_counter() - sent


def measure(server: psutil.Popen, port: int) -> None:
    small = phantom_scan((16, 96, 96))
    first, difference = ask(port, small)[0], 0
    for number in range(2, 101):
        difference = max(difference, abs(ask(port, small)[0] - first).max())
        if number in (10, 50, 100):
            megabytes = sum(process.memory_info().rss for process in [server, *server.children()]) / 1e6
            print_row(f"memory after scan {number}, MB", round(megabytes))
    print_row("largest pixel difference, 100 in a row", difference)
    with ThreadPoolExecutor(4) as pool:
        together = [pixels for pixels, _ in pool.map(ask, [port] * 4, [small] * 4)]
    print_row("largest pixel difference, 4 at once", abs(np.array(together) - first).max())
    for slices, pace in (1, 0), (12, 0), (12, SECONDS_PER_SLICE):
        seconds = ask(port, phantom_scan((30, 128, 128), slices), pace)[1]
        print_row(f"last readout to last image, {slices} slices {pace} s apart, s", seconds)


def main() -> None:
    start = time.perf_counter()
    command = [sys.executable, "-m", "mcjpdal_gadget", "serve", "--port", "0"]
    with psutil.Popen(command, stderr=subprocess.PIPE) as server, ThreadPoolExecutor(1) as log_reader:
        try:
            port = int(server.stderr.readline().split()[-1])
            print_row("start to listening, s", time.perf_counter() - start)
            log_reader.submit(server.stderr.read)
            measure(server, port)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
