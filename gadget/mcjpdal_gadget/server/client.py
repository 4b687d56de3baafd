"""A small client, for the demo and the benchmarks."""

import socket

from mcjpdal.settings import InputError

from ..mrd.file import RawScan
from ..mrd.layout import Image
from ..mrd.wire import CLOSE, Id, Source, acquisition_message, read_image, text_message
from ..text import decode


def send_scan(connection: socket.socket, scan: RawScan) -> None:
    connection.sendall(text_message(Id.CONFIG, scan.parameters) + text_message(Id.HEADER, scan.header))
    for readout in scan.readouts:
        connection.sendall(acquisition_message(readout))
    connection.sendall(CLOSE)


def receive_images(connection: socket.socket) -> list[Image]:
    """Until the server's close. Its errors are raised."""
    source, images = Source(connection.recv), []
    while (kind := source.integer(2)) != Id.CLOSE:
        if kind == Id.IMAGE:
            images.append(read_image(source))
        elif (text := decode(source.text(8 if kind == Id.ERROR else 4))).startswith("ERROR") or kind == Id.ERROR:
            raise InputError(text)
    return images
