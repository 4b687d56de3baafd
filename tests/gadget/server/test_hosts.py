"""Machines that differ from a developer's."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec

import psutil
import pytest

from mcjpdal.settings import available_cpus, available_memory
from mcjpdal_gadget.server.listener import _listen
from mcjpdal_gadget.server.workers import worker_count
from scans import HEART, cartesian
from talk import CLOSE, PATIENCE, exchange, one_core, serving, wait_until, whole

SCAN = whole(cartesian(HEART[:3]), method="zero-filled")

USE_A_KERNEL = """
from mcjpdal import reconstruct
from mcjpdal.numerics.kernels import kernel

print(kernel(lambda x: 2 * x)(21))
"""


def test_without_a_place_for_the_kernel_cache_it_runs_and_says_why(tmp_path):
    for name in "mcjpdal", "sigpy":
        (source,) = find_spec(name).submodule_search_locations
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [tmp_path, *filter(os.path.isdir, tmp_path.rglob("*"))]:
        (folder / "__pycache__").touch()  # a file in the way stops root too
    (script := tmp_path / "script.py").write_text(USE_A_KERNEL)
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(script))
    run = subprocess.run([sys.executable, script], env=os.environ | nowhere, capture_output=True, text=True)
    assert run.stdout == "42\n" and run.stderr.count("Set NUMBA_CACHE_DIR") == 1, run.stderr


def test_localhost_is_both_loopback_addresses(tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    with serving(tmp_path, "--host", "localhost") as server:
        for address in "127.0.0.1", "::1":
            assert exchange(socket.create_connection((address, server.port), PATIENCE), CLOSE).closed


def test_it_listens_where_there_is_no_ipv6(monkeypatch):
    monkeypatch.setattr(socket, "AF_INET6", 255)  # a family that no kernel has
    (listener,) = _listen("localhost", 0)
    with listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def machine(folder, membership, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    (folder / "membership").write_text(membership)
    return folder, folder / "membership"


V1 = "4:memory:/job/7\n3:cpu,cpuacct:/job/7\n2:pids:/other\n"
QUOTA, PERIOD = "cpu.cfs_quota_us", "cpu.cfs_period_us"


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b\n", {"a/b/cpu.max": "200000 100000", "other/cpu.max": "1 1"}, 2),
        ("0::/a/b\n", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000", "cpu.max": "5 1"}, 3),
        (
            V1,
            {
                f"cpu/job/7/{QUOTA}": "-1",
                f"cpu/job/7/{PERIOD}": "10",
                f"cpu/job/{QUOTA}": "35",
                f"cpu/job/{PERIOD}": "10",
            },
            4,
        ),
        (V1, {f"cpu/{QUOTA}": "50", f"cpu/{PERIOD}": "10", f"cpu/other/{QUOTA}": "1", f"cpu/other/{PERIOD}": "1"}, 5),
        ("damaged", {}, 64),
    ],
)
def test_cpu_quotas_count_at_every_level(membership, files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert available_cpus(*machine(tmp_path, membership, files)) == cores


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b\n", {"a/b/memory.max": "max", "a/memory.max": "5000000"}),
        (V1, {"memory/memory.limit_in_bytes": str(2**63 - 4096), "memory/job/7/memory.limit_in_bytes": "5000000"}),
    ],
)
def test_a_memory_limit_is_found(membership, files, tmp_path):
    assert available_memory(*machine(tmp_path, membership, files)) == 5_000_000


def test_workers_suit_the_cores_and_the_memory():
    machines = (1, 64), (2, 8), (8, 64), (64, 256), (64, 6.4), (64, 1)
    assert [worker_count(cores, gigabytes * 1e9) for cores, gigabytes in machines] == [1, 2, 4, 8, 3, 1]


def test_a_users_module_in_the_working_folder_harms_no_process(tmp_path, monkeypatch):
    for name in "random", "numba":
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('the wrong one')")
    monkeypatch.chdir(tmp_path)
    with serving(tmp_path, prefix=one_core()) as server:
        assert len(server.ask(SCAN).images) == 3


def test_a_busy_worker_holds_up_neither_other_connections_nor_the_exit(tmp_path):
    with serving(tmp_path, prefix=one_core()) as server, server.connect() as waiting:
        (worker,) = wait_until(server.process.children)
        wait_until(lambda: "server.worker" in " ".join(worker.cmdline()))
        worker.suspend()
        try:
            waiting.sendall(SCAN)
            wait_until(lambda: b"0%" in waiting.recv(1000, socket.MSG_PEEK))
            assert all(server.ask(CLOSE).closed for _ in range(3))
            server.process.terminate()
            assert "shutting down" in exchange(waiting, b"").errors and server.process.wait(PATIENCE) == 0
        finally:
            with suppress(psutil.NoSuchProcess):
                worker.kill()


@pytest.mark.parametrize(
    ("ending", "told"),
    [
        ("raise ImportError('libLLVM is missing')", "ImportError: libLLVM is missing"),
        ("os.kill(os.getpid(), 9)", "memory runs out"),
        ("os.kill(os.getpid(), 15)", f"signal 15 ({signal.strsignal(15)})"),
        ("os._exit(3)", "code 3"),
    ],
)
def test_the_cause_of_a_workers_death_is_told(ending, told, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text(f"import os; {ending}")  # which only workers import
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with serving(tmp_path, prefix=one_core()) as server:
        errors = server.ask(SCAN).errors
    assert told in errors and told in server.log.read_text() and ("memory" in errors) == ("memory" in told)


WITHOUT_POSIX = """
import asyncio, os, select, signal, socket, subprocess  # as they are on this system
import mcjpdal

del select.poll, socket.send_fds, socket.recv_fds, signal.SIGKILL, os.sysconf, os.fork
from mcjpdal_gadget.cli import main

mcjpdal.reconstruct
print(main(["recon", "in.h5", "-o", "out.h5", "--dicom", "dicom", "--set", "method=zero-filled"]))
print(main(["serve", "--port", "0"]))
"""


def test_without_what_windows_lacks_only_the_server_refuses(tmp_path):
    cartesian(HEART[:3]).write(tmp_path / "in.h5")
    run = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.split() == ["0", "1"] and "cannot run on Windows" in run.stderr, run.stderr
