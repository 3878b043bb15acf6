"""The reader of a user's YAML file. Scalars stay text, and the schema says what each must be.

YAML's own guesses would turn the title `1.10` into 1.1, a boundary `no` into False, and leave `1e6`
a string.
"""

import codecs
from pathlib import Path
from typing import Any

import yaml

from ilgpipe.errors import InputError

# These limits are far above what an experiment or a config needs. They keep a wrong or malicious
# file from exhausting the memory or the stack.
MAX_BYTES = 1_000_000
MAX_NESTING = 20
MAX_ALIASES = 100
MAX_VALUES = 10_000  # Values are counted with aliases expanded.

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    *((mark, "utf-32") for mark in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
    *((mark, "utf-16") for mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
)


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a YAML file whose top level is a mapping. An error message names the file."""
    try:
        return parse_yaml(_decode(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_yaml(text: str) -> dict[str, Any]:
    """Parse a YAML mapping into dictionaries, lists and strings. An explicit null becomes None."""
    try:
        _check_limits(text)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError("expected lines of the form 'key: value'")
        return dict(_Builder().build(root, ()))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(
            f"line {line}: not valid YAML: {error.problem}; indent with spaces, "
            "and put quotes around text that holds ': ' or starts with a symbol"
        ) from None
    except (yaml.YAMLError, InputError) as error:
        raise InputError(" ".join(str(error).split())) from None


def _decode(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32."""
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES} bytes")
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8-sig"
    )
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        # Text from a web page has no-break spaces, and from DOS an end-of-file mark.
        return content.decode(encoding).replace("\xa0", " ").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: neither UTF-8 nor UTF-16; save the file as UTF-8") from None


def _check_limits(text: str) -> None:
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_NESTING:
            raise InputError(f"nested more deeply than the limit of {MAX_NESTING} levels")
        if aliases > MAX_ALIASES:
            raise InputError(f"more YAML aliases than the limit of {MAX_ALIASES}")
        if count > 2 * MAX_VALUES:
            raise InputError(f"more values than the limit of {MAX_VALUES}")


class _Builder:
    """A converter of YAML nodes to plain values, which limits how far aliases expand."""

    def __init__(self) -> None:
        self._values = 0

    def build(self, node: yaml.Node, keys: tuple[str, ...]) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or len(keys) > MAX_NESTING:
            raise InputError(
                f"{keys[0]}: YAML aliases expand past the limit of {MAX_VALUES} values "
                f"and {MAX_NESTING} levels"
            )
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise InputError(f"{'.'.join(keys)}: the YAML tag '{node.tag}' is not supported")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") and node.value else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*keys, str(k))) for k, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            where = f"line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{where}: a key must be plain text")
            name = key.value.strip()
            if name in own:
                raise InputError(f"{'.'.join((*keys, name))}: repeated key, again on {where}")
            built = self.build(value, (*keys, name))
            if not key.tag.endswith(":merge"):
                own[name] = built
                continue
            for inherited in built if isinstance(built, list) else [built]:
                if not isinstance(inherited, dict):
                    raise InputError(f"{where}: '<<' needs a mapping")
                merged = inherited | merged
        return merged | own
