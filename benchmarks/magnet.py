"""The tutorial's magnet beside NGSolve."""

import json
from pathlib import Path

from measuring import Rows, experiment, python

import ilgpipe

CURRENTS = (1, 2, 5, 10, 20, 40)


def magnet() -> Rows:
    output = python(Path(__file__).with_name("ngsolve_magnet.py"), *CURRENTS).output
    yield ["current (A)", "flux (mWb/m)", "NGSolve", "relative difference"]
    for current, theirs in zip(CURRENTS, json.loads(output.splitlines()[-1]), strict=True):
        keys = ilgpipe.load_experiment(experiment("magnet")).with_values({"current": current})
        (ours,) = ilgpipe.solve(keys, "newton").outputs.values()
        yield [current, f"{1e3 * ours:.4f}", f"{1e3 * theirs:.4f}", f"{ours / theirs - 1:.0e}"]
