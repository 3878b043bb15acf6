"""Makes a run folder hold just what is asked for, and loses nothing on the way.

Files only move, one at a time, and each tells what it is. So whatever a kill leaves, the next
process finds every level, in the folder or set aside.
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
    """Only for a process that has claimed the folder."""

    def __init__(
        self, folder: RunFolder, request: Request, meshes: str, tell: Callable[[str], None]
    ) -> None:
        if meshes not in MESH_CHOICES:
            raise InputError(
                f"meshes: unknown value '{meshes}'; {suggestion(meshes, MESH_CHOICES)}"
            )
        self.folder, self.request, self.mesh_choice = folder, request, meshes
        self.levels: list[Checkpoint] = []
        self._tell, self._aside = tell, Stash(folder.path)
        self._columns = {name: tables.columns(name, request.certifies) for name in tables.COLUMNS}
        self._meshes: set[int] = set()

    @property
    def last(self) -> Checkpoint | None:
        return self.levels[-1] if self.levels else None

    def begin(
        self, *, fresh: bool = False, if_unfinished: Callable[[], None] = lambda: None
    ) -> None:
        """Hold the stored levels that an unbroken run would make.

        `if_unfinished` may refuse what remains to be computed, before anything has moved.
        """
        files = self.folder.checkpoint_files()
        held = {level: checkpoint.read(path) for level, path in files.items()}
        whole = [stored for stored in held.values() if stored]
        for level in sorted(level for level in held if not held[level]):
            self._tell(f"checkpoint {files[level]} is damaged and is not used")
        named = self.folder.read_summary().get("digests", {}).get("problem", "unknown")
        owner = whole[0].problem if whole else str(named)
        if owner != self.request.fingerprint:
            what = "the run of another problem, iteration or estimator"
        elif not all(map(self._has_our_engine, whole)):
            what = "what the other engine had computed"
        elif not all(map(_is_trusted, whole)):
            what = "what another state of this version's code had computed"
        else:
            what = ""
        chain = [] if fresh else list(self._chain(held))
        if not (chain and self.reason_to_end(chain[-1].record)):
            if_unfinished()
        self._arrange(chain, owner, what)

    def cut(self, count: int) -> None:
        """Set aside the levels from this one on."""
        if count < len(self.levels):
            self._arrange(self.levels[:count], self.request.fingerprint, "")

    def reason_to_end(self, record: Record) -> str | None:
        return self.request.adaptivity.reason_to_end(
            record.level["elements"], record.level["estimate"], record.exact, record.relative_gap
        )

    def wants_mesh(self, is_last: bool) -> bool:
        return self.mesh_choice == "all" or (self.mesh_choice == "final" and is_last)

    def missing_meshes(self) -> list[int]:
        return sorted(self._wanted_meshes().keys() - self._meshes)

    def place_for_mesh(self, level: int) -> Path:
        if (path := self.folder.mesh(level)).exists():
            self._aside.put(path, self.request.fingerprint)
        return path

    def add(self, stored: Checkpoint) -> None:
        """A new level, or a held one that has got its mesh file."""
        if stored.level < len(self.levels):
            self.levels[stored.level] = stored
        else:
            self.levels.append(stored)
            # levels.csv comes last, so that it is never ahead.
            for name, columns in reversed(self._columns.items()):
                lines = tables.csv_lines(columns, stored.record.rows(name))
                append_text(self.folder.table(name), lines)
        if stored.record.mesh_checksum is not None:
            self._meshes.add(stored.level)
            write_collection(self.folder, self._meshes)

    def end(self, summary: str) -> None:
        """run.json is written last, so only an ended run has one."""
        for path, text in self._tables().items():
            write_text(path, text, durable=True)
        write_text(self.folder.summary, summary, durable=True)
        for picture in list(figure_sources.out_of_date(self.folder.path)):
            for path in figure_sources.in_all_formats(picture):
                self._aside.put(path, "figures")
        meshes = [(self.folder.mesh(k), self.levels[k].record.mesh_checksum) for k in self._meshes]
        small = [(path, None) for path in (*self.folder.small_files, self.folder.outputs)]
        self._aside.drop_copies([*meshes, *small], self.request.fingerprint)

    def _chain(self, held: dict[int, Checkpoint | None]) -> Iterator[Checkpoint]:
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
        yield held
        waiting = self._aside.find(self.folder.checkpoint(level), self.request.fingerprint)
        yield from map(checkpoint.read, waiting)

    def _arrange(self, chain: list[Checkpoint], owner: str, what: str) -> None:
        """All goes out before anything comes in, so the folder never mixes two problems.

        Checkpoints go out last and come in first, since they tell whose the other files are.
        """
        folder, aside = self.folder, self._aside
        self.levels = [
            dataclasses.replace(stored, path=folder.checkpoint(stored.level)) for stored in chain
        ]
        size = self._clear_tables(owner)
        meshes = self._clear_meshes(owner)
        kept = {stored.path for stored in chain}
        levels = {
            level: aside.put(path, owner)
            for level, path in folder.checkpoint_files().items()
            if path not in kept
        }
        back = [stored for stored in chain if stored.path != folder.checkpoint(stored.level)]
        for stored in back:
            move(stored.path, folder.checkpoint(stored.level))
        meshes_back = self._fetch_meshes()
        aside.tidy()
        for path, text in self._tables().items():
            write_text(path, text)
        write_collection(folder, self._meshes)
        if levels or meshes or (size and what):
            size += sum(levels.values()) + sum(meshes.values())
            what = what or (_span(levels) if levels else f"the mesh files of {_span(meshes)}")
            self._tell(
                f"set aside {what} ({size_in_words(size)}) in {aside.path}; "
                "ask for it again to get it back, or free it with: ilgpipe clean"
            )
        if back:
            self._tell(f"brought back {_span([stored.level for stored in back])}")
        elif meshes_back:
            self._tell(f"brought back the mesh files of {_span(meshes_back)}")

    def _clear_tables(self, owner: str) -> int:
        """They need no keeping if the run only goes on, and its checkpoints say all they do."""
        summary = self.folder.read_summary()
        goes_on = all(
            text.encode().startswith(path.read_bytes())
            for path, text in self._tables().items()
            if path.exists()
        )
        if goes_on and summary.get("computed_by") and summary["levels"] <= len(self.levels):
            self.folder.summary.unlink()
        leaving = [self.folder.summary] if goes_on else self.folder.small_files
        if self.folder.has_our_outputs and goes_on and self.levels:
            self.folder.outputs.unlink()
        elif self.folder.has_our_outputs or self.request.experiment.outputs:
            leaving.append(self.folder.outputs)
        return sum(self._aside.put(path, owner) for path in leaving if path.exists())

    def _clear_meshes(self, owner: str) -> dict[int, int]:
        wanted, sizes = self._wanted_meshes(), {}
        self._meshes = set()
        for level, path in self.folder.mesh_files().items():
            if (crc := checksum(path)) is None:  # a link to nowhere
                continue
            if crc == wanted.get(level):
                self._meshes.add(level)
            elif level in wanted or is_signed(path):
                sizes[level] = self._aside.put(path, owner, crc)
        return sizes

    def _fetch_meshes(self) -> list[int]:
        fetched = []
        for level in self.missing_meshes():
            path, crc = self.folder.mesh(level), self._mesh_checksum(self.levels[level])
            found = self._aside.find(path, crc=crc) if crc is not None else []
            if whole := next((each for each in found if checksum(each) == crc), None):
                move(whole, path)
                fetched.append(level)
        self._meshes.update(fetched)
        return fetched

    def _wanted_meshes(self) -> dict[int, int | None]:
        """The checksum of each, if it was ever written."""
        return {
            stored.level: self._mesh_checksum(stored)
            for stored in self.levels
            if self.wants_mesh(bool(self.reason_to_end(stored.record)))
        }

    def _mesh_checksum(self, stored: Checkpoint) -> int | None:
        is_same = list(stored.record.fields) == self.request.experiment.fields
        return stored.record.mesh_checksum if is_same else None

    def _tables(self) -> dict[Path, str]:
        return {
            self.folder.table(name): ",".join(columns)
            + "\n"
            + "".join(tables.csv_lines(columns, each.record.rows(name)) for each in self.levels)
            for name, columns in self._columns.items()
        }


def _is_trusted(stored: Checkpoint) -> bool:
    return is_trusted(stored.version, stored.maker["solver"])


def _span(levels: list[int] | dict[int, int]) -> str:
    first, last = min(levels), max(levels)
    return f"level {first}" if first == last else f"levels {first} to {last}"
