"""Machines that differ from a developer's."""

import os
import shutil
import socket
import subprocess
import sys
from importlib.util import find_spec

import pytest

from mcjpdal_gadget.server.listener import _listen
from talk import CLOSE, PATIENCE, exchange, serving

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
