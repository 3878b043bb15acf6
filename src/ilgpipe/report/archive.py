"""A small zip file for a data repository, from which figures and tables can be made again."""

import hashlib
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.files import replacing
from ilgpipe.report.staleness import stale_warnings
from ilgpipe.report.study import CONFIG, Study
from ilgpipe.runs.files.tables import COLUMNS
from ilgpipe.runs.store.figure_sources import note_sources
from ilgpipe.runs.store.folder import RunFolder

CHECKSUMS = "SHA256SUMS"
# An archive that unpacks to more than this is refused, so that it cannot fill the disk.
MAX_UNPACKED_BYTES = 10**9
README = """Results of ilgpipe: adaptive iterative linearized Galerkin methods (arXiv:1808.04990).

resolved/   the config and the experiments, with all defaults filled in
runs/       the CSV files and run.json (versions, commit, machine) of each run
SHA256SUMS  check with: sha256sum -c SHA256SUMS

To make the figures and tables, install ilgpipe and run: ilgpipe redraw THIS.zip --out DIR
"""


def pack_results(results: Path, out: Path) -> list[str]:
    """Write the archive of a results folder to `out`, and return a warning for each stale run."""
    study = Study(results)
    paths = [results / CONFIG, *map(study.experiment_file, study.experiments)]
    cases = study.cases()
    for case in cases:
        folder = RunFolder(case.run.path)
        paths += [folder.summary, *map(folder.table, COLUMNS)]
        paths += [folder.outputs] * bool(case.outputs and folder.outputs.exists())
    files = {path.relative_to(results).as_posix(): path.read_bytes() for path in paths}
    files["README.txt"] = README.encode()
    sums = (f"{hashlib.sha256(content).hexdigest()}  {name}\n" for name, content in files.items())
    files[CHECKSUMS] = "".join(sums).encode()
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # has a fixed date, so the same data give the same bytes
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    note_sources(results, [out], (case.run.path for case in cases))
    return list(stale_warnings(case.run for case in cases))


@contextmanager
def opened(source: Path) -> Iterator[Path]:
    """Provide a folder with the results in `source`, which is a folder or an archive.

    An archive is unpacked into a temporary folder. Checksums are verified for an archive, and for a
    folder that has them.
    """
    if source.is_dir():
        if (source / CHECKSUMS).exists():
            _verify(source, source)
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="ilgpipe-") as scratch:
        try:
            with zipfile.ZipFile(source) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise InputError(f"{source}: unpacks to more than {MAX_UNPACKED_BYTES} bytes")
                archive.extractall(scratch)  # zipfile keeps every name inside the folder
        except (FileNotFoundError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(
                f"{source}: is neither a folder nor a readable archive ({error})"
            ) from None
        _verify(Path(scratch), source)
        yield Path(scratch)


def _verify(root: Path, source: Path) -> None:
    """Check the files under `root` against their checksums. Errors name `source`."""
    if not (root / CHECKSUMS).is_file():
        raise InputError(f"{source}: is no ilgpipe archive: {CHECKSUMS} is missing")
    lines = (root / CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines()
    listed = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
    present = {
        path.relative_to(root).as_posix(): path
        for folder in ("resolved", "runs")
        for path in (root / folder).rglob("*")
        if path.suffix in (".csv", ".json") and not path.name.startswith("._")
    }
    for name in sorted(present.keys() | listed.keys() - {"README.txt"}):
        if name not in present:
            raise InputError(f"{source}: {name}: is listed in {CHECKSUMS}, but missing")
        if hashlib.sha256(present[name].read_bytes()).hexdigest() != listed.get(name):
            raise InputError(f"{source}: {name}: does not match its checksum")
