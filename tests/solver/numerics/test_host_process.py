"""The library leaves its host process alone, and its cached kernels are never stale or fatal."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import mcjpdal
from mcjpdal.numerics import blas
from mcjpdal.numerics.parallel import split, threads

UNTOUCHED = """
import gc, os, sys
import numba.core.dispatcher, numba.core.caching

class Watch:
    def find_spec(self, name, *_):
        module = sys.modules.get("scipy.signal")
        assert module is None or module.__spec__, "scipy.signal is a stand-in"
        assert state() == before

def state():
    classes = numba.core.dispatcher.Dispatcher, numba.core.caching.FunctionCache
    members = [(dict(vars(one)), one.__subclasses__()) for one in classes]
    return gc.get_threshold(), dict(os.environ), numba.config.CACHE_DIR, members

before = state()
sys.meta_path.insert(0, Watch())
from mcjpdal import linop, reconstruct
assert state() == before
"""


def python(*words, **options):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True, **options).stdout


def test_the_import_changes_nothing_even_for_a_moment():
    python("-c", UNTOUCHED)


def test_the_commands_own_stand_in_gives_way_to_scipy():
    python("-c", "from mcjpdal_gadget.process import tune; tune(); from scipy.signal import butter; butter(2, 0.5)")


@pytest.mark.parametrize("kind", [SimpleNamespace, threading.local], ids=["as OpenBLAS", "as MKL"])
def test_overlapping_solves_limit_blas_in_all_their_threads_and_give_it_back(kind, monkeypatch):
    limits = kind()

    class Library:
        filepath = "blas"
        num_threads = property(lambda _: getattr(limits, "count", 8))

        def set_num_threads(self, count):
            limits.count = count

    monkeypatch.setattr(blas, "ThreadpoolController", lambda: SimpleNamespace(lib_controllers=[Library()]))
    both_parts = threading.Barrier(2)

    def seen(start, stop):
        both_parts.wait(30)
        return Library().num_threads

    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        solves = {first: threads(2), second: threads(2)}
        for caller, solve in solves.items():
            caller.submit(solve.__enter__).result()
        for caller, solve in solves.items():  # the first to begin is the first to end
            assert caller.submit(split, seen, 2).result() == [1, 1]
            caller.submit(solve.__exit__, None, None, None).result()
        assert [caller.submit(lambda: Library().num_threads).result() for caller in solves] == [8, 8]


def test_a_changed_or_damaged_cache_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (package := tmp_path / "kernels").mkdir()
    (package / "cache.py").write_text((Path(mcjpdal.__file__).parent / "numerics/cache.py").read_text())
    head = "from .cache import cached_jit\n"
    (package / "outer.py").write_text(f"{head}from .inner import inner\n@cached_jit\ndef outer(): return inner()\n")

    def run(value):
        (package / "inner.py").write_text(f"{head}@cached_jit\ndef inner(): return {value}\n")
        code = "from kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        return python("-B", "-c", code, cwd=tmp_path).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    files = sorted(package.glob("__pycache__/*.nb?"))  # those of the first version are gone
    for path, kept in zip(files, [0, 40, 40, 0], strict=True):
        path.write_bytes(path.read_bytes()[:kept])
    assert run(2) == ["2", "0"]
