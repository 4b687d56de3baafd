"""An MRD client for tests. What it sends and reads owes nothing to the product's code."""

import io
import os
import re
import socket
import struct
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from threading import Thread

import ismrmrd
import numpy as np
import psutil

from mcjpdal_gadget.schedule.runner import InProcess
from mcjpdal_gadget.server.peer import Peer
from mcjpdal_gadget.server.session import Service, Session

CLOSE = struct.pack("<H", 4)
PATIENCE = 200  # the first scan may wait for kernels to compile


def text(kind, body):
    body = body if isinstance(body, bytes) else body.encode()
    return struct.pack("<HI", kind, len(body)) + body


def config_name(name):
    return struct.pack("<H1024s", 1, name.encode())


def properties(**settings):
    rows = "".join(f'<property name="{name}" value="{value}"/>' for name, value in settings.items())
    return text(2, f"<configuration>{rows}</configuration>")


def as_gadgetron(stage="", **settings):
    """The config message, laid out as Gadgetron does. Behind <distributed> it is empty."""
    rows = "".join(f'\t<property name="{name}" value="{value}" />\n' for name, value in settings.items())
    body = f'<configuration stage="{stage}" />\n' if stage else rows and f"<configuration>\n{rows}</configuration>\n"
    return text(2, f'<?xml version="1.0"?>\n{body}')


def data(lines):
    stream = io.BytesIO()
    for one in lines:
        stream.write(struct.pack("<H", 1026 if isinstance(one, ismrmrd.Waveform) else 1008))
        one.serialize_into(stream.write)
    return stream.getvalue()


def opening(scan, **settings):
    return properties(**settings) + text(3, scan.xml) + data(scan.noise)


def whole(scan, **settings):
    return opening(scan, **settings) + data(scan.lines) + CLOSE


def after_config(scan):
    return text(3, scan.xml) + data(scan.noise + scan.lines) + CLOSE


def naming_noise(scan, measurement):
    dependency = f"<dependencyType>Noise</dependencyType><measurementID>{measurement}</measurementID>"
    return scan.replace(
        "</patientPosition>", f"</patientPosition><measurementDependency>{dependency}</measurementDependency>"
    )


def without_config(recording):
    return recording[6 + struct.unpack_from("<I", recording, 2)[0] :]


@dataclass
class Reply:
    images: list = field(default_factory=list)
    lines: list = field(default_factory=list)
    texts: list = field(default_factory=list)  # id 5
    failures: list = field(default_factory=list)  # id 8
    closed: bool = False

    @property
    def errors(self):
        return " ".join(self.failures + [one for one in self.texts if one.startswith("ERROR    ")])

    def pixels(self):
        """[series, frame, y, x]"""
        numbers = sorted({image.image_series_index for image in self.images})
        return np.array([[one.data[0, 0] for one in self.images if one.image_series_index == n] for n in numbers])


def read_reply(stream, until=lambda reply: False):
    reply = Reply()
    while not (reply.closed or until(reply)):
        (kind,) = struct.unpack("<H", stream.read(2))
        if kind == 1022:
            reply.images.append(ismrmrd.Image.deserialize_from(stream.read))
        elif kind == 1008:
            reply.lines.append(ismrmrd.Acquisition.deserialize_from(stream.read))
        elif kind == 5:
            reply.texts.append(stream.read(*struct.unpack("<I", stream.read(4))).decode().rstrip("\0"))
        elif kind == 8:
            reply.failures.append(stream.read(*struct.unpack("<Q", stream.read(8))).decode())
        else:
            assert kind == 4
            assert stream.read() == b"", "something follows the close message"
            reply.closed = True
    return reply


def exchange(connection, payload, shut=False):
    with connection, connection.makefile("rb") as stream:
        connection.sendall(payload)
        if shut:
            connection.shutdown(socket.SHUT_WR)
        return read_reply(stream)


def is_solving(reply):
    return any(one.endswith("%") and not one.endswith(" 0%") for one in reply.texts)


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


@contextmanager
def session(is_gadgetron=False, runner=None):
    """A connection to a session in this process."""
    ours, theirs = socket.socketpair()
    thread = Thread(target=Session(Peer(theirs, is_gadgetron), Service(runner or InProcess())).run)
    thread.start()
    with ours:
        ours.settimeout(PATIENCE)
        yield ours
    thread.join()


def streamed(scan, is_gadgetron=False, **settings):
    with session(is_gadgetron) as connection:
        return exchange(connection, whole(scan, **settings))


@contextmanager
def gadget(**options):
    """Starts the gadget as Gadgetron's <execute> does. Yields the connection and the process."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        port = str(listener.getsockname()[1])
        with subprocess.Popen(
            [sys.executable, "-m", "gadgetron", port, "mcjpdal_gadget", "reconstruct"], **options
        ) as child:
            try:
                with listener.accept()[0] as connection:
                    connection.settimeout(PATIENCE)
                    yield connection, child
            finally:
                child.kill()


@dataclass
class Server:
    process: psutil.Popen
    log: object
    port: int

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE)

    def ask(self, payload, shut=False):
        return exchange(self.connect(), payload, shut)


@contextmanager
def serving(folder, *options, prefix=()):
    log = folder / "server.log"
    command = [*prefix, sys.executable, "-m", "mcjpdal_gadget", "serve", "--port", "0", *map(str, options)]
    with log.open("w") as output, psutil.Popen(command, stderr=output) as process:
        try:
            yield Server(process, log, int(wait_until(lambda: re.search(r"port (\d+)\n", log.read_text()), 30)[1]))
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


def one_core():
    return ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
