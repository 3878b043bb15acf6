import os
import subprocess
import sys

import numpy as np
import pytest

from ilgpipe.fem.engines.p1 import triangle_kernels

from helpers import python, shipped

# Says whether this process had to compile, after one kernel has given the right answer.
PROBE = """
import sys, numpy as np
from ilgpipe.fem.engines.p1.triangle_kernels import areas
result = np.empty(1)
areas(np.array([[0.0, 0], [2, 0], [0, 3]]), np.array([[0, 1, 2]], np.int32), result)
assert result[0] == 3
print('numba' in sys.modules)
"""


def test_of_eight_jobs_that_start_together_one_compiles(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    jobs = [
        subprocess.Popen([sys.executable, "-c", PROBE], env=env, stdout=subprocess.PIPE)
        for _ in range(8)
    ]
    assert sorted(job.communicate()[0].strip() for job in jobs) == [b"False"] * 7 + [b"True"]


def test_an_unwritable_cache_falls_back_and_a_damaged_one_is_rebuilt(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "file"), "XDG_CACHE_HOME": str(tmp_path)}
    assert [python("-c", PROBE, env=env).stdout for _ in range(2)] == ["True\n", "False\n"]
    (cached,) = (tmp_path / "ilgpipe").glob("areas_*")
    cached.write_bytes(cached.read_bytes()[:-50])
    assert python("-c", PROBE, env=env).stdout == "True\n"


def test_kernels_compile_although_numbas_jit_is_disabled(tmp_path):
    env = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), str(tmp_path))
    script = PROBE + "import numba; print(numba.config.DISABLE_JIT)"
    assert python("-c", script, env=env | {"NUMBA_DISABLE_JIT": "1"}).stdout == "True\n1\n"


def test_a_kernel_refuses_an_array_of_the_wrong_kind():
    with pytest.raises(TypeError, match="contiguous int32"):
        triangle_kernels.areas(np.zeros((3, 2)), np.zeros((1, 3), np.int64), np.empty(1))


@pytest.mark.slow
def test_no_kernel_reads_or_writes_out_of_bounds():
    script = f"""
import ilgpipe
for path in {[str(shipped(name)) for name in ("nonsmooth", "two_materials")]}:
    ilgpipe.solve(path, "newton", max_elements=1e5)(0.5, 0.5)
    ilgpipe.solve(path, "kacanov", "guaranteed", max_elements=1e4)
    for degree in (2, 3, 4):
        ilgpipe.solve(path, "newton", degree=degree, max_elements=5000)
        ilgpipe.solve(path, "newton", "guaranteed", degree=degree, max_elements=500)
for domain in ("l_shape", "fichera"):
    for keys in ({{}}, dict(reaction=1e3, boundary=dict(top=dict(robin=2), left=dict(neumann=1)))):
        experiment = ilgpipe.Experiment(domain=domain, mu="1 + exp(-t)", source=1, **keys)
        for degree, size in ((1, 1000), (2, 1000), (3, 400), (4, 400)):
            for estimator in ("linear", "guaranteed"):
                ilgpipe.solve(experiment, "newton", estimator, degree=degree, max_elements=size)
wavy = dict(top=dict(curve="z - 1 - 0.02*sin(4*pi*x)*sin(4*pi*y)", dirichlet=0))
solid = ilgpipe.Experiment(domain="cube", mu=1, source=1, boundary=wavy)
for curved in ({str(shipped("pipe"))!r}, {str(shipped("torsion"))!r}, solid):
    for degree in (1, 3):
        ilgpipe.solve(curved, "newton", "guaranteed", degree=degree, max_elements=1000)
"""
    result = python("-c", script, env={"NUMBA_BOUNDSCHECK": "1"})
    assert result.returncode == 0, result.stderr


def test_a_second_run_imports_neither_numba_nor_sympy():
    script = f"""
import sys, ilgpipe
ilgpipe.solve({str(shipped("nonsmooth"))!r}, "newton", max_elements=1000)
ilgpipe.solve({str(shipped("smooth"))!r}, "kacanov", "guaranteed", max_elements=1000)(0.5, 0.5)
print(sorted({{"numba", "sympy"}} & set(sys.modules)))
"""
    assert [python("-c", script).stdout for _ in range(2)][1] == "[]\n"
