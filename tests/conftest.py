import os
import subprocess
import sys

import pytest
from hypothesis import settings

# Test processes run side by side, and BLAS threads would only get in each other's way.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# No deadline, because the first example may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_subprocess_in_a_quick_test(request, monkeypatch):
    """Keep `make test-quick` quick. Starting Python or Snakemake takes a second each time."""
    if not request.node.get_closest_marker("quick") or request.node.get_closest_marker("slow"):
        yield
        return
    from ilgpipe.runs.store import provenance

    start = subprocess.Popen.__init__

    def refuse_python(process, command, *arguments, **options):
        assert command[0] != sys.executable, "a test that is marked quick starts no subprocess"
        start(process, command, *arguments, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", refuse_python)
    monkeypatch.setattr(provenance, "commit", lambda: None)  # It would run git.
    yield
    provenance.this_process.cache_clear()
