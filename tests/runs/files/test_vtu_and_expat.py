import meshio

import ilgpipe
from ilgpipe.runs.files.vtu import SIGNATURE

from helpers import shipped

VTK_BLOCK = 4096


def test_the_block_after_the_tag_of_the_raw_data_is_blank(tmp_path):
    """VTK hands that block to expat 2.6 and later as if it were XML."""
    ilgpipe.solve_into(tmp_path, shipped("unit_source"), max_elements=2000)
    paths = sorted((tmp_path / "meshes").iterdir())
    for path, elements in zip(paths, ilgpipe.load_run(tmp_path).levels["elements"], strict=True):
        content = path.read_bytes()
        tag_end = content.index(b">", content.index(b"<AppendedData"))
        start = (tag_end // VTK_BLOCK + 1) * VTK_BLOCK
        assert content[start : start + VTK_BLOCK].isspace()
        assert content.startswith(SIGNATURE)
        assert len(meshio.read(path).cells[0]) == elements
