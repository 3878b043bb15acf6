import numpy as np
import pytest
from strip import NAMED, area, assert_refused, assert_strip, energy, saved, sides

import ilgpipe
from ilgpipe.mesh.formats.reading import read_mesh

pytestmark = pytest.mark.quick

NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 2., 0.\n4, 0., 1.\n5, 1., 1.\n6, 2., 1.\n"
SOFT, HARD = "1, 1, 2, 5\n2, 1, 5, 4\n", "3, 2, 3, 6\n4, 2, 6, 5\n"
ELEMENT = "*Element, type=DC2D3"
MESH = f"{NODES}{ELEMENT}\n{SOFT}{HARD}"
HARD_PART = MESH + "*Elset, elset=hard\n3, 4\n"
NODE_SETS = "*Nset, nset=cold\n1, 4\n*Nset, nset=hot\n3, 6\n*Nset, nset=wall, generate\n1, 6\n"


def read(folder, text):
    return read_mesh(saved(folder, "a.inp", text))


def assembly(instances, part=MESH):
    return f"*Part, name=P\n{part}*End Part\n*Assembly, name=A\n{instances}*End Assembly\n"


def instance(name, position=""):
    return f"*Instance, name={name}, part=p\n{position}*End Instance\n"


@pytest.mark.parametrize("name", ["DC2D3", "CPE3", "cps3", "CPE3T", "CPE3H", "DS3", "S3R", "M3D3"])
def test_kinds_of_triangle(tmp_path, name):
    assert_strip(read(tmp_path, MESH.replace("DC2D3", name)))


HARD_SETS = {
    "second block": f"{NODES}{ELEMENT}\n{SOFT}{ELEMENT}, elset=hard\n{HARD}",
    "two blocks": f"{NODES}{ELEMENT}, elset=hard\n3, 2, 3, 6\n{ELEMENT}\n{SOFT}"
    f"{ELEMENT}, elset=HARD\n4, 2, 6, 5\n",
    "set of sets": f"{MESH}*Elset, elset=a\n3\n*Elset, elset=b\n4\n*Elset, elset=hard\nA, b\n",
    "sets and labels": f"{MESH}*Elset, elset=a\n3\n*Elset, elset=hard\n4, a,\n",
    "added to": f"{MESH}*Elset, elset=hard\n3\n*Elset, elset=hard\n4\n",
    "ranges": f"{MESH}*Elset, elset=hard, generate\n3, 3\n4, 2000000000, 4\n",
    "comments": f"{MESH}*Elset, elset=hard\n3,\n** and\n4\n".replace("3, 2, 3", "** more\n3, 2, 3"),
    "continued": f'{NODES}{ELEMENT}\n{SOFT}{ELEMENT},\n elset="hard"\n3, 2,\n3, 6\n4, 2, 6, 5,\n',
    "nodes in pieces": MESH.replace("4, 0., 1.", "*NODE\n4, , 1.D0, 0.")
    + "*Elset, elset=hard\n3, 4\n",
    "of a part": assembly(instance("I"), MESH + "*Elset, elset=hard\n3, 4\n"),
    "of an instance": assembly(instance("I") + "*Elset, elset=hard, instance=i\n3, 4\n"),
    "qualified": assembly(
        instance("I") + "*Elset, elset=hard\nI.a, I.4\n", MESH + "*Elset, elset=a\n3\n"
    ),
    "independent instance": assembly(instance("I", MESH + "*Elset, elset=hard\n3, 4\n"), ""),
    "unused part": f"*Part, name=Q\n{MESH}*End Part\n" + assembly(instance("I"), HARD_PART),
}


@pytest.mark.parametrize("way", HARD_SETS)
def test_ways_to_define_a_set(tmp_path, way):
    assert_strip(read(tmp_path, HARD_SETS[way]), hard="hard")


def test_included_files_share_their_labels(tmp_path):
    (tmp_path / "mesh").mkdir()
    saved(tmp_path, "mesh/nodes.inp", NODES)
    saved(tmp_path, "mesh/hard.txt", HARD)
    text = f"*INCLUDE, INPUT=mesh\\nodes.inp\n{ELEMENT}\n{SOFT}"
    text += f"{ELEMENT}, elset=hard, input=mesh/hard.txt"
    assert_strip(read(tmp_path, text), hard="hard")


def test_an_instance_is_moved_and_then_turned(tmp_path):
    mesh = read(tmp_path, assembly(instance("I", "10., 0., 0.\n10., 1., 0., 10., 1., 1., 90.\n")))
    np.testing.assert_array_equal([mesh.points.min(0), mesh.points.max(0)], [(10, 1), (11, 3)])


def test_each_instance_has_its_own_labels_and_sets(tmp_path):
    own = "*Elset, elset=soft, instance=J\n1, 2\n"
    mesh = read(tmp_path, assembly(instance("I") + instance("J", "0, 5, 0\n") + own, HARD_PART))
    areas = {name: area(mesh, name) for name in mesh.names.regions}
    assert areas == {"I": 2, "J": 2, "hard": 2, "I.hard": 1, "J.hard": 1, "soft": 1}
    assert "several sets called 'hard'" in " ".join(mesh.names.notes)


def test_a_set_of_the_assembly_hides_that_of_a_part(tmp_path):
    mesh = read(
        tmp_path, assembly(instance("I") + "*Elset, elset=hard, instance=I\n1\n", HARD_PART)
    )
    assert (area(mesh, "hard"), area(mesh, "I.hard")) == (0.5, 1)


def test_surfaces(tmp_path):
    surfaces = (
        "*Surface, type=ELEMENT, name=cold\n2, S3\n*Surface, type=NODE, name=hot\n3, 1.\n6, 1.\n"
        "*Elset, elset=low\n1, 3\n*Surface, name=wall\nlow, S1\n2, S2\n4, S2\n"
        "*Surface, name=free\nhard,\n"
    )
    mesh = read(tmp_path, HARD_PART + surfaces)
    assert_strip(mesh, *NAMED)
    assert sides(mesh, "free").sum() == 3


def test_a_node_set_gives_way_only_to_another_condition(tmp_path):
    path = saved(tmp_path, "a.inp", HARD_PART + NODE_SETS)
    assert energy(path) == pytest.approx(0.375)
    assert_strip(read_mesh(path, used=NAMED), *NAMED)
    assert sides(read_mesh(path, used=["wall"]), "wall").all()


def test_node_sets_that_truly_overlap_are_refused(tmp_path):
    path = saved(tmp_path, "a.inp", HARD_PART + NODE_SETS + "*Nset, nset=cold\n2\n")
    with pytest.raises(ilgpipe.InputError, match="overlaps 'cold'"):
        energy(path)


def test_a_condition_on_single_nodes_is_refused(tmp_path):
    path = saved(tmp_path, "a.inp", HARD_PART + NODE_SETS + "*Nset, nset=pins\n2, 5\n")
    with pytest.raises(ilgpipe.InputError, match=r"boundary\.pins: 2 of the nodes"):
        energy(path, boundary={"pins": {"dirichlet": 1}})


REFUSED = {
    "element type U1": MESH + "*Element, type=U1\n5, 1, 2, 5\n",
    "does not have 3 nodes": MESH + "5, 1, 2\n6, 1, 2, 3, 4\n",
    r"\*NGEN is not": MESH + "*Ngen\n1, 3\n",
    r"\*SYSTEM is not": "*System\n5, 0, 0\n" + MESH,
    "SYSTEM=C": MESH.replace("*Node", "*Node, system=C"),
    "node 1 is defined twice": NODES + MESH,
    "uses the ELSET 'other' before": MESH + "*Elset, elset=hard\nother\n",
    "includes itself": "*Include, input=a.inp\n",
    "includes 'b.inp'": "*Include, input=b.inp\n",
    "has no end": assembly(instance("I"))[:-14],
    "duplicate points.*merged into one part": assembly(instance("I") + instance("J", "2, 0, 0\n")),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(tmp_path, words):
    assert_refused(saved(tmp_path, "a.inp", REFUSED[words]), words)
