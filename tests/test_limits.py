import errno
import sys
import threading

import numpy as np
import pytest
from scipy.sparse import csr_array

from ilgpipe import ConvergenceError, InputError, limits
from ilgpipe.exits import exiting_on_errors
from ilgpipe.mesh.formats import reading
from ilgpipe.native.threads import Workers
from ilgpipe.problem.plugins import load_plugins
from ilgpipe.solvers import direct

from helpers import ROOT, python, shipped

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
MESH = ROOT / "config/meshes/two_materials.msh"
UNMAPPED = "libx.so: failed to map segment from shared object"
# The command line, with so many MB more than it has at its start.
LIMITED = """
import resource, sys
from ilgpipe.cli import main
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (int(sys.argv.pop(1)) << 20),) * 2)
main()
"""
WITHOUT_EXECUTABLE_MEMORY = """
import ctypes, sys
from ilgpipe.cli import main
PR_SET_MDWE = 65
if ctypes.CDLL(None).prctl(PR_SET_MDWE, *map(ctypes.c_ulong, (1, 0, 0, 0))):
    sys.exit(77)
main()
"""


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def ending(capsys, call):
    with pytest.raises(SystemExit) as stop, exiting_on_errors():
        call()
    return stop.value.code, capsys.readouterr().err


@on_linux
@pytest.mark.parametrize(
    ("name", "megabytes"), [("unit_source", 40), ("unit_source", 180), ("two_materials", 170)]
)
def test_too_little_memory_reads_as_that(tmp_path, name, megabytes):
    result = python("-c", LIMITED, megabytes, "solve", shipped(name), "--out", tmp_path)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("error: out of memory")


@pytest.mark.parametrize(
    "error", [MemoryError(), OSError(errno.ENOMEM, "No room"), ImportError(UNMAPPED)]
)
def test_a_mesh_file_is_not_blamed_for_too_little_memory(monkeypatch, capsys, error):
    monkeypatch.setattr(reading, "recognise", raising(error))
    for module in (limits, reading):
        monkeypatch.setattr(module, "has_room", lambda size: False)
    status, said = ending(capsys, lambda: reading.read_mesh(MESH))
    assert (status, said[:20]) == (1, "error: out of memory")


def test_a_mesh_file_is_blamed_for_an_absurd_count(monkeypatch):
    monkeypatch.setattr(reading, "recognise", lambda path: np.empty(10**17))
    with pytest.raises(InputError, match="damaged"):
        reading.read_mesh(MESH)


def test_a_plugin_is_not_blamed_for_too_little_memory(tmp_path):
    (tmp_path / "greedy.py").write_text("bytearray(10**18)")
    with pytest.raises(MemoryError):
        load_plugins([tmp_path / "greedy.py"])


def test_a_library_that_fails_with_memory_to_spare_is_quoted(capsys):
    assert ending(capsys, raising(OSError(UNMAPPED))) == (1, f"error: {UNMAPPED}\n")


def test_superlu_without_memory_is_not_a_singular_matrix(monkeypatch):
    with pytest.raises(ConvergenceError, match="singular"):
        direct.factorize(csr_array(np.ones((2, 2))))
    monkeypatch.setattr(direct, "splu", raising(RuntimeError("SUPERLU_MALLOC fails for buf")))
    with pytest.raises(MemoryError):
        direct.factorize(csr_array(np.eye(2)))


def test_a_refused_thread_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(threading.Thread, "start", raising(RuntimeError("can't start new thread")))
    status, said = ending(capsys, lambda: Workers(2).map(abs, [1, 2]))
    assert status == 1
    assert "no further thread" in said


@on_linux
def test_denied_executable_memory_is_one_line(tmp_path):
    command = ["solve", shipped("unit_source"), "--out", tmp_path]
    result = python("-c", WITHOUT_EXECUTABLE_MEMORY, *command)
    if result.returncode == 77:
        pytest.skip("needs Linux 6.3")
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("error: this system denies executable memory")
