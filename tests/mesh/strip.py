"""The strip (0, 2) × (0, 1) that the tests of mesh formats share. See files/README.md."""

from pathlib import Path

import numpy as np
import pytest

import ilgpipe
from ilgpipe.mesh.formats.reading import read_mesh

FILES = Path(__file__).parent / "files"
POINTS = np.array([(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)], float)
TRIANGLES = np.array([(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)])
LINES = np.array([(0, 3), (2, 5), (0, 1), (1, 2), (3, 4), (4, 5)])
LINE_TAGS, TRIANGLE_TAGS = np.array([1, 2, 3, 3, 3, 3]), np.array([1, 1, 2, 2])
NAMED, TAGGED = ("cold", "hot", "wall", "hard"), ("1", "2", "3", "2")


def sides(mesh, name):
    return np.isin(mesh.boundary_parts, list(mesh.names.boundaries[name]))


def cells(mesh, name):
    return np.isin(mesh.regions, list(mesh.names.regions[name]))


def area(mesh, name):
    return mesh.sizes()[cells(mesh, name)].sum()


def assert_strip(mesh, cold=None, hot=None, wall=None, hard=None):
    """Each name that is given covers exactly its own part."""
    assert mesh.sizes().sum() == pytest.approx(2)
    np.testing.assert_allclose(
        [mesh.points.min(0), mesh.points.max(0)], [(0, 0), (2, 1)], atol=1e-9
    )
    x, y = mesh.points[mesh.boundary].mean(axis=1).round(6).T
    for name, expected in ((cold, x == 0), (hot, x == 2), (wall, (y == 0) | (y == 1))):
        if name:
            np.testing.assert_array_equal(sides(mesh, name), expected, name)
    if hard:
        np.testing.assert_array_equal(cells(mesh, hard), mesh.points[mesh.cells, 0].mean(1) > 1)


def essence(mesh):
    """All that a checkpoint's digest holds."""
    arrays = (mesh.points, mesh.cells, mesh.regions, mesh.boundary, mesh.boundary_parts)
    return [array.tobytes() for array in arrays], mesh.names.boundaries, mesh.names.regions


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def edited(folder, name, old, new):
    text = (FILES / name).read_text()
    assert old in text
    return saved(folder, name, text.replace(old, new))


def assert_refused(path, words):
    with pytest.raises(ilgpipe.InputError, match=f"{path.name}: .*{words}"):
        read_mesh(path)


def energy(path, **keys):
    """With these conditions it is 0.375."""
    boundary = {"cold": {"dirichlet": 0}, "hot": {"dirichlet": 1}, "wall": {"neumann": 0}}
    keys = {"regions": {"hard": {"mu": 3}}, "boundary": boundary} | keys
    experiment = ilgpipe.Experiment(domain=path, mu=1, source=0, **keys)
    return ilgpipe.solve(experiment, max_elements=100).levels["energy"].iloc[-1]
