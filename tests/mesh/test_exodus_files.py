import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file
from strip import NAMED, POINTS, TRIANGLES, assert_refused, assert_strip

from ilgpipe.mesh.formats.reading import read_mesh

pytestmark = pytest.mark.quick

SIDE_SETS = {"cold": ([2], [3]), "wall": ([1, 3, 2, 4], [1, 1, 2, 2])}


def names(*words):
    """Writers leave whatever was in memory after a name's end."""
    return np.array([np.frombuffer(f"{word}\0junk".encode().ljust(33), "S1") for word in words])


def write(path, container, axes="xy", first_edge=1, side_sets=SIDE_SETS):
    variables = {f"coord{a}": np.c_[POINTS, np.zeros(6)][:, k] for k, a in enumerate(axes)}
    # The second block is empty, and so has no variable.
    variables |= {"connect1": TRIANGLES[:2] + 1, "connect3": TRIANGLES[2:] + 1}
    variables |= {"eb_prop1": [30, 20, 10], "eb_names": names("", "none", "hard")}
    variables |= {"node_ns1": [3, 6], "ns_prop1": [7], "ns_names": names("hot")}
    variables |= {"ss_prop1": [5, 6][: len(side_sets)], "ss_names": names(*side_sets)}
    for k, (elements, sides) in enumerate(side_sets.values(), 1):
        variables |= {f"elem_ss{k}": elements, f"side_ss{k}": np.add(sides, first_edge - 1)}
    with netcdf_file(path, "w") if container == "classic" else h5py.File(path, "w") as file:
        for key, values in variables.items():
            values = np.asarray(values, np.int32 if np.asarray(values).dtype.kind == "i" else None)
            if container == "hdf5":
                file.create_dataset(key, data=values).attrs["elem_type"] = np.bytes_("tri3")
                continue
            dimensions = [f"{key}_{axis}" for axis in range(values.ndim)]
            for dimension, size in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, size)
            variable = file.createVariable(key, values.dtype, dimensions)
            variable[:], variable.elem_type = values, "TRI3"
    return path


@pytest.mark.parametrize("container", ["classic", "hdf5"])
@pytest.mark.parametrize(("axes", "first_edge"), [("xy", 1), ("xyz", 1), ("xyz", 3)])
def test_blocks_side_sets_and_node_sets(tmp_path, container, axes, first_edge):
    mesh = read_mesh(write(tmp_path / "a.e", container, axes, first_edge))
    assert_strip(mesh, *NAMED)
    assert_strip(mesh, "5", "7", "6", "10")


def test_a_side_3_in_space_is_the_one_on_the_boundary(tmp_path):
    path = write(tmp_path / "a.e", "classic", "xyz", side_sets={"cold": ([2], [3])})
    assert_strip(read_mesh(path), "cold")
    path = write(tmp_path / "a.e", "classic", "xyz", side_sets={"cold": ([4], [3])})
    assert_refused(path, "unclear which edge")
