"""The run store, which makes a run folder hold just what is requested and loses nothing.

Files are only moved, one at a time, and each file identifies itself. So after a kill at any moment,
the next process finds every level, either in the folder or in the stash.
"""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path

from ilgpipe.errors import InputError, suggestion
from ilgpipe.files import append_text, checksum, size_in_words, write_text
from ilgpipe.runs.files import tables
from ilgpipe.runs.files.pvd import write_collection
from ilgpipe.runs.request import Request
from ilgpipe.runs.store import checkpoint, figure_sources
from ilgpipe.runs.store.checkpoint import Checkpoint, Record
from ilgpipe.runs.store.folder import RunFolder, is_signed
from ilgpipe.runs.store.provenance import is_trusted
from ilgpipe.runs.store.stash import Stash, move

MESH_CHOICES = ("all", "final", "none")


class RunStore:
    """The stored levels of one request, with their tables and mesh files.

    Only a process that has claimed the folder may change it through this class. `meshes` is one of
    MESH_CHOICES, and `tell` receives the messages about files that were moved or are damaged.
    """

    def __init__(
        self, folder: RunFolder, request: Request, meshes: str, tell: Callable[[str], None]
    ) -> None:
        if meshes not in MESH_CHOICES:
            raise InputError(
                f"meshes: unknown value '{meshes}'; {suggestion(meshes, MESH_CHOICES)}"
            )
        self.folder, self.request, self.mesh_choice = folder, request, meshes
        self.levels: list[Checkpoint] = []
        self._tell, self._stash = tell, Stash(folder.path)
        self._columns = {name: tables.columns(name, request.certifies) for name in tables.COLUMNS}
        self._meshes: set[int] = set()

    @property
    def last(self) -> Checkpoint | None:
        """The checkpoint of the last level, or None if there is no level yet."""
        return self.levels[-1] if self.levels else None

    def begin(
        self, *, fresh: bool = False, if_unfinished: Callable[[], None] = lambda: None
    ) -> None:
        """Put into the folder the stored levels that an uninterrupted run would compute.

        The levels may come from the folder or from the stash. The folder's other results are set
        aside, and with `fresh` all of them are. If levels remain to be computed, `if_unfinished` is
        called before any file has moved, and may raise an error to refuse the run.
        """
        files = self.folder.checkpoint_files()
        held = {level: checkpoint.read(path) for level, path in files.items()}
        intact = [stored for stored in held.values() if stored]
        for level in sorted(level for level in held if not held[level]):
            self._tell(f"checkpoint {files[level]} is damaged and is not used")
        named = self.folder.read_summary().get("digests", {}).get("problem", "unknown")
        owner = intact[0].problem if intact else str(named)
        if owner != self.request.fingerprint:
            what = "the run of another problem, iteration or estimator"
        elif not all(map(self._has_our_engine, intact)):
            what = "what the other engine had computed"
        elif not all(map(_is_trusted, intact)):
            what = "what another state of this version's code had computed"
        else:
            what = ""
        chain = [] if fresh else list(self._reusable_levels(held))
        if not (chain and self.reason_to_end(chain[-1].record)):
            if_unfinished()
        self._arrange(chain, owner, what)

    def cut(self, count: int) -> None:
        """Keep the first `count` levels, and set the others aside."""
        if count < len(self.levels):
            self._arrange(self.levels[:count], self.request.fingerprint, "")

    def reason_to_end(self, record: Record) -> str | None:
        """Return why the requested run ends on this level, or None if it goes on."""
        return self.request.adaptivity.reason_to_end(
            record.level["elements"], record.level["estimate"], record.exact, record.relative_gap
        )

    def wants_mesh(self, is_last: bool) -> bool:
        """Return whether a level is to have a mesh file."""
        return self.mesh_choice == "all" or (self.mesh_choice == "final" and is_last)

    def missing_meshes(self) -> list[int]:
        """Return the stored levels that are to have a mesh file and lack one."""
        return sorted(self._wanted_meshes().keys() - self._meshes)

    def place_for_mesh(self, level: int) -> Path:
        """Return the path for a level's mesh file, after setting aside any file that is there."""
        if (path := self.folder.mesh(level)).exists():
            self._stash.put(path, self.request.fingerprint)
        return path

    def add(self, stored: Checkpoint) -> None:
        """Append a new level to the tables, or update a level whose mesh file was written late."""
        if stored.level < len(self.levels):
            self.levels[stored.level] = stored
        else:
            self.levels.append(stored)
            # levels.csv is written last, so that it is never ahead of the other tables.
            for name, columns in reversed(self._columns.items()):
                lines = tables.csv_lines(columns, stored.record.rows(name))
                append_text(self.folder.table(name), lines)
        if stored.record.mesh_checksum is not None:
            self._meshes.add(stored.level)
            write_collection(self.folder, self._meshes)

    def end(self, summary: str) -> None:
        """Write the final tables and then run.json, so that only a run that has ended has one.

        Afterwards, set aside the figures that are out of date, and delete the stashed files that
        equal files in the folder.
        """
        for path, text in self._table_texts().items():
            write_text(path, text, durable=True)
        write_text(self.folder.summary, summary, durable=True)
        for picture in list(figure_sources.out_of_date(self.folder.path)):
            for path in figure_sources.in_all_formats(picture):
                self._stash.put(path, "figures")
        meshes = [(self.folder.mesh(k), self.levels[k].record.mesh_checksum) for k in self._meshes]
        small = [(path, None) for path in (*self.folder.small_files, self.folder.outputs)]
        self._stash.drop_copies([*meshes, *small], self.request.fingerprint)

    def _reusable_levels(self, held: dict[int, Checkpoint | None]) -> Iterator[Checkpoint]:
        """Yield the reusable checkpoints from level 0 on, each of which continues the one before.

        The sequence stops at the first missing level, or at the level that ends the run.
        """
        last: Checkpoint | None = None
        while not (last and self.reason_to_end(last.record)):
            level = last.level + 1 if last else 0
            for stored in self._candidates(level, held.get(level)):
                if (
                    stored
                    and (stored.level, stored.problem) == (level, self.request.fingerprint)
                    and self._has_our_engine(stored)
                    and _is_trusted(stored)
                    and (last is None or stored.follows(last))
                ):
                    yield (last := stored)
                    break
            else:
                return

    def _has_our_engine(self, stored: Checkpoint) -> bool:
        return stored.engine in (None, self.request.engine)

    def _candidates(self, level: int, held: Checkpoint | None) -> Iterator[Checkpoint | None]:
        """Yield the folder's checkpoint of a level, and then the stashed ones, newest first."""
        yield held
        stashed = self._stash.find(self.folder.checkpoint(level), self.request.fingerprint)
        yield from map(checkpoint.read, stashed)

    def _arrange(self, chain: list[Checkpoint], owner: str, what: str) -> None:
        """Move files so that the folder holds the levels in `chain` and no others.

        `owner` is the fingerprint of the run that is in the folder. `what` describes that run for
        the message, and is empty if it is the requested run.

        All files go out before any come in, so the folder never mixes two problems. Checkpoints go
        out last and come in first, since they tell to which run the other files belong.
        """
        folder, stash = self.folder, self._stash
        self.levels = [
            dataclasses.replace(stored, path=folder.checkpoint(stored.level)) for stored in chain
        ]
        size = self._clear_tables(owner)
        meshes = self._clear_meshes(owner)
        kept = {stored.path for stored in chain}
        levels = {
            level: stash.put(path, owner)
            for level, path in folder.checkpoint_files().items()
            if path not in kept
        }
        back = [stored for stored in chain if stored.path != folder.checkpoint(stored.level)]
        for stored in back:
            move(stored.path, folder.checkpoint(stored.level))
        meshes_back = self._fetch_meshes()
        stash.tidy()
        for path, text in self._table_texts().items():
            write_text(path, text)
        write_collection(folder, self._meshes)
        if levels or meshes or (size and what):
            size += sum(levels.values()) + sum(meshes.values())
            what = what or (
                _levels_in_words(levels)
                if levels
                else f"the mesh files of {_levels_in_words(meshes)}"
            )
            self._tell(
                f"set aside {what} ({size_in_words(size)}) in {stash.path}; "
                "ask for it again to get it back, or free it with: ilgpipe clean"
            )
        if back:
            self._tell(f"brought back {_levels_in_words([stored.level for stored in back])}")
        elif meshes_back:
            self._tell(f"brought back the mesh files of {_levels_in_words(meshes_back)}")

    def _clear_tables(self, owner: str) -> int:
        """Clear away run.json and the tables as needed, and return the number of bytes set aside.

        If the run only continues, the tables stay. Its run.json and outputs.csv are then deleted
        where the checkpoints can give them again.
        """
        summary = self.folder.read_summary()
        goes_on = all(
            text.encode().startswith(path.read_bytes())
            for path, text in self._table_texts().items()
            if path.exists()
        )
        if goes_on and summary.get("computed_by") and summary["levels"] <= len(self.levels):
            self.folder.summary.unlink()
        leaving = [self.folder.summary] if goes_on else self.folder.small_files
        if self.folder.has_our_outputs and goes_on and self.levels:
            self.folder.outputs.unlink()
        elif self.folder.has_our_outputs or self.request.experiment.outputs:
            leaving.append(self.folder.outputs)
        return sum(self._stash.put(path, owner) for path in leaving if path.exists())

    def _clear_meshes(self, owner: str) -> dict[int, int]:
        """Set aside the mesh files that are outdated or unwanted, and return their sizes by level.

        A file that ilgpipe did not write stays, unless a wanted mesh file needs its name.
        """
        wanted, sizes = self._wanted_meshes(), {}
        self._meshes = set()
        for level, path in self.folder.mesh_files().items():
            if (crc := checksum(path)) is None:  # such as a broken symbolic link
                continue
            if crc == wanted.get(level):
                self._meshes.add(level)
            elif level in wanted or is_signed(path):
                sizes[level] = self._stash.put(path, owner, crc)
        return sizes

    def _fetch_meshes(self) -> list[int]:
        """Bring back the missing mesh files that the stash has intact, and return their levels."""
        fetched = []
        for level in self.missing_meshes():
            path, crc = self.folder.mesh(level), self._mesh_checksum(self.levels[level])
            found = self._stash.find(path, crc=crc) if crc is not None else []
            if intact := next((each for each in found if checksum(each) == crc), None):
                move(intact, path)
                fetched.append(level)
        self._meshes.update(fetched)
        return fetched

    def _wanted_meshes(self) -> dict[int, int | None]:
        """Return the expected checksum, or None, for each level that is to have a mesh file."""
        return {
            stored.level: self._mesh_checksum(stored)
            for stored in self.levels
            if self.wants_mesh(bool(self.reason_to_end(stored.record)))
        }

    def _mesh_checksum(self, stored: Checkpoint) -> int | None:
        """Return the checksum of a level's mesh file, if one was written with the wanted fields."""
        is_same = list(stored.record.fields) == self.request.experiment.fields
        return stored.record.mesh_checksum if is_same else None

    def _table_texts(self) -> dict[Path, str]:
        """Return the full text of each table for the stored levels, by the table's path."""
        return {
            self.folder.table(name): ",".join(columns)
            + "\n"
            + "".join(tables.csv_lines(columns, each.record.rows(name)) for each in self.levels)
            for name, columns in self._columns.items()
        }


def _is_trusted(stored: Checkpoint) -> bool:
    return is_trusted(stored.version, stored.maker["solver"])


def _levels_in_words(levels: list[int] | dict[int, int]) -> str:
    first, last = min(levels), max(levels)
    return f"level {first}" if first == last else f"levels {first} to {last}"
