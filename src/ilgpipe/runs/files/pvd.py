"""The file levels.pvd, with which ParaView steps through a run's meshes. Levels are its times."""

from collections.abc import Collection

from ilgpipe.files import write_text
from ilgpipe.runs.files.vtu import SIGNATURE
from ilgpipe.runs.store.folder import RunFolder, is_signed


def write_collection(folder: RunFolder, levels: Collection[int]) -> None:
    """Write levels.pvd for the mesh files of these levels, or remove it if there are none.

    A file of that name that ilgpipe did not write is left alone.
    """
    if folder.collection.exists() and not is_signed(folder.collection):
        return
    if not levels:
        folder.collection.unlink(missing_ok=True)
        return
    files = {level: folder.mesh(level).relative_to(folder.path) for level in sorted(levels)}
    write_text(
        folder.collection,
        f'{SIGNATURE.decode()}<VTKFile type="Collection" version="0.1">\n<Collection>\n'
        + "".join(
            f'<DataSet timestep="{k}" part="0" file="{file}"/>\n' for k, file in files.items()
        )
        + "</Collection>\n</VTKFile>\n",
    )
