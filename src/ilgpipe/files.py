"""Atomic writes of files, and digests that tell when files have changed."""

import errno
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

# A file has this suffix until it is completely written.
PARTIAL_SUFFIX = ".ilgpipe-partial"


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """Open a temporary file beside `path`, and rename it to `path` if the block succeeds.

    With `durable`, the content is flushed to the disk before the file is renamed.
    """
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def append_text(path: Path, text: str) -> None:
    """Add a few lines in one write, and take them back if the disk has room for only some."""
    content = text.encode()
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        if file.write(content) < len(content):
            file.truncate(size)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))


def write_text(path: Path, text: str, *, durable: bool = False) -> None:
    """Write a text file atomically, and create its folder if necessary."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=durable) as file:
        file.write(text.encode())


def digest_of(paths: Iterable[Path], salt: str = "") -> str:
    """Return a short SHA-256 digest of the salt and of the contents of these files."""
    digest = hashlib.sha256(salt.encode())
    for path in paths:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def checksum(path: Path) -> int | None:
    """Return the CRC-32 of a file, or None if the file does not exist."""
    from isal import isal_zlib

    try:
        with path.open("rb") as file:
            value = 0
            while chunk := file.read(1 << 20):
                value = isal_zlib.crc32(chunk, value)
            return value
    except FileNotFoundError:
        return None


def json_digest(value: Any) -> str:
    """Return a short SHA-256 digest of a JSON value, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def size_in_words(size: float) -> str:
    """Format a number of bytes with up to three digits and a decimal unit, such as "1.5 MB"."""
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= 0.9995 * factor:
            return f"{size / factor:.3g} {unit}" if size < 1e12 else f"{size / 1e12:.3g} TB"
    return f"{size:.0f} B"
