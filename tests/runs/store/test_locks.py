import errno
import fcntl
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest

import ilgpipe
from ilgpipe.runs.store import lease
from ilgpipe.runs.store.lock import LOCK, is_held, take_lock

from helpers import shipped

# Waits for a line, says whether it got the folder, and keeps it until its input ends.
HOLDER = """
import errno, fcntl, os, sys
from pathlib import Path
from ilgpipe.runs.store import lease
from ilgpipe.runs.store import lock
def refuse(*_): raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = refuse
lease.BEAT = 0.02
if sys.argv[2] == "elsewhere": lease._place = lambda folder: "elsewhere"
print("ready", flush=True)
input()
try: held = lock.take_lock(Path(sys.argv[1]))
except ValueError: held = None
print(bool(held), flush=True)
sys.stdin.read()
"""


def refuse_flock(monkeypatch, code=errno.ENOLCK):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture(params=["flock", "lease"])
def either_way(request, monkeypatch):
    if request.param == "lease":
        refuse_flock(monkeypatch)


@pytest.fixture
def holders(tmp_path, monkeypatch):
    """Starts processes together on a file system without locks, and gives those that won."""
    monkeypatch.setattr(lease, "BEAT", 0.02)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with ExitStack() as stack:

        def start(where, count=1):
            command = [sys.executable, "-c", HOLDER, tmp_path, where]
            started = [subprocess.Popen(command, bufsize=0, **pipes) for _ in range(count)]
            for process in started:
                stack.enter_context(process)
                stack.callback(process.kill)
                process.stdout.readline()
            for process in started:
                process.stdin.write(b"\n")
            return [process for process in started if process.stdout.readline() == b"True\n"]

        yield start


def assert_in_use(folder):
    assert is_held(folder)
    with pytest.raises(ilgpipe.InputError, match="is in use by another ilgpipe process"):
        take_lock(folder)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_run_needs_no_flock(tmp_path, monkeypatch, code):
    refuse_flock(monkeypatch, code)
    ilgpipe.solve_into(tmp_path, shipped("unit_source"), max_elements=300)
    assert [path.name for path in tmp_path.glob(".*")] == [LOCK]


def test_a_folder_is_held_until_the_lock_is_closed_or_dropped(tmp_path, either_way):
    with take_lock(tmp_path):
        assert_in_use(tmp_path)
    held = take_lock(tmp_path)
    assert_in_use(tmp_path)
    del held
    assert not is_held(tmp_path)


def test_asking_writes_nothing(tmp_path, either_way):
    assert not is_held(tmp_path)
    assert not is_held(tmp_path / "absent")
    assert not list(tmp_path.iterdir())


def test_a_start_outwaits_one_who_only_asks(tmp_path):
    (tmp_path / LOCK).touch()
    with (tmp_path / LOCK).open() as asking:
        fcntl.flock(asking, fcntl.LOCK_SH)
        assert not is_held(tmp_path)
        leaving = threading.Timer(0.1, fcntl.flock, (asking, fcntl.LOCK_UN))
        leaving.start()
        with take_lock(tmp_path):
            assert is_held(tmp_path)
        leaving.join()


@pytest.mark.parametrize("where", ["here", "elsewhere"])
def test_one_of_many_gets_the_folder_and_a_kill_frees_it(tmp_path, monkeypatch, holders, where):
    (winner,) = holders(where, 5)
    assert_in_use(tmp_path)  # also to this process, which has flock
    winner.kill()
    winner.wait()
    assert is_held(tmp_path) == (where == "elsewhere")
    refuse_flock(monkeypatch)
    monkeypatch.setattr(lease, "EXPIRY", 0.2)
    take_lock(tmp_path).close()
    assert [path.name for path in tmp_path.iterdir()] == [LOCK]


def test_a_suspended_holder_on_this_machine_keeps_the_folder(tmp_path, monkeypatch, holders):
    (holder,) = holders("here")
    holder.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(lease, "EXPIRY", 0)
    assert_in_use(tmp_path)


def test_a_holder_that_was_given_up_for_dead_stops(tmp_path, monkeypatch, holders):
    (holder,) = holders("elsewhere")
    holder.send_signal(signal.SIGSTOP)
    os.waitpid(holder.pid, os.WUNTRACED)
    monkeypatch.setattr(lease, "EXPIRY", 0.2)
    with take_lock(tmp_path):
        holder.send_signal(signal.SIGCONT)
        assert holder.wait(60) == 1
        assert b"taken over" in holder.stderr.read()
