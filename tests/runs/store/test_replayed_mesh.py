"""A checkpoint holds no mesh, so the mesh that its marks give is checked against a digest."""

import dataclasses

import numpy as np
import pytest

import ilgpipe
from ilgpipe.runs.store import checkpoint

from helpers import shipped

pytestmark = pytest.mark.quick


def moved(mesh, distance):
    points = mesh.points.copy()
    points[-1] += distance
    return dataclasses.replace(mesh, points=points)


def renumbered(mesh):
    return dataclasses.replace(mesh, cells=np.roll(mesh.cells, 1, axis=0))


def continued_with(change, folder, monkeypatch):
    """Continue a run on a curved domain, after a change to what the replayed bisection gives."""
    ilgpipe.solve_into(folder, shipped("pipe"), max_elements=100, meshes="none")
    bisect = checkpoint.bisect

    def changed_bisect(*arguments):
        refinement = bisect(*arguments)
        return dataclasses.replace(refinement, mesh=change(refinement.mesh))

    monkeypatch.setattr(checkpoint, "bisect", changed_bisect)
    return ilgpipe.solve_into(folder, shipped("pipe"), max_elements=200, meshes="none")


@pytest.mark.parametrize("change", [lambda mesh: moved(mesh, 1e-8), renumbered])
def test_another_mesh_is_refused_and_the_levels_are_kept(tmp_path, monkeypatch, change):
    with pytest.raises(ilgpipe.InputError, match=r"level_001\.npz: .* give another mesh"):
        continued_with(change, tmp_path, monkeypatch)
    monkeypatch.undo()
    timings = ilgpipe.load_run(tmp_path).timings
    again = ilgpipe.solve_into(tmp_path, shipped("pipe"), max_elements=100, meshes="none")
    assert len(timings) == 2 and again.timings.equals(timings)


def test_the_rounding_of_another_processor_is_accepted(tmp_path, monkeypatch):
    run = continued_with(lambda mesh: moved(mesh, 4e-16), tmp_path, monkeypatch)
    assert len(run.levels) == 3
