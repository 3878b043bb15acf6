"""Checks of the config's font and style file, which are made before any job starts."""

import re
from collections.abc import Callable
from pathlib import Path

from ilgpipe.errors import suggestion
from ilgpipe.pipeline.config import Sources
from ilgpipe.report.settings import FigureSettings


def resolve_style(
    figures: FigureSettings, sources: Sources, find: Callable[[str], Path | None]
) -> dict[str, str]:
    """Check the font and the style file, and return the style file's Matplotlib settings.

    The settings go into the resolved config, and from there into an archive.
    """
    if figures.font:
        from matplotlib.font_manager import get_font_names

        if figures.font not in (fonts := sorted(get_font_names())):
            raise sources.origin("figures.font").error(
                f"no font '{figures.font}' is installed; {suggestion(figures.font, fonts)}"
            )
    if not figures.style:
        return {}
    from matplotlib import RcParams

    origin, path = sources.origin("figures.style"), find(figures.style)
    if path is None:
        raise origin.error(f"there is no file {figures.style}")
    style = {}
    for number, line in enumerate(path.read_text("utf-8-sig", errors="replace").splitlines(), 1):
        setting = re.match(r'(?:[^#"]|"[^"]*")*', line)[0]  # type: ignore[index]
        if setting.strip():
            key, _, value = (part.strip().strip('"') for part in setting.partition(":"))
            try:
                RcParams({key: value})
            except (KeyError, ValueError) as error:
                raise origin.error(f"{path}, line {number}: {error}") from None
            style[key] = value
    return style
