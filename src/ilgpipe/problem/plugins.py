"""Loads the plugins that register further iterations."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from ilgpipe.errors import InputError
from ilgpipe.limits import raise_if_denied


def load_plugins(plugins: Iterable[str | os.PathLike[str]]) -> None:
    """Import Python files, or modules by name, that register iterations."""
    for plugin in map(str, plugins):
        try:
            if not plugin.endswith(".py"):
                importlib.import_module(plugin)
                continue
            name = f"ilgpipe_plugin_{Path(plugin).stem}"
            spec = importlib.util.spec_from_file_location(name, plugin)
            assert spec and spec.loader
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        except Exception as error:
            raise_if_denied(error)
            raise InputError(f"plugin {plugin}: {type(error).__name__}: {error}") from error
