"""The figure of each law's flux and μ against the gradient, for `ilgpipe check --draw`."""

from pathlib import Path

import numpy as np

from ilgpipe.errors import InputError
from ilgpipe.experiment.schema import Experiment
from ilgpipe.materials.material import Material
from ilgpipe.materials.varying import Product, Varying
from ilgpipe.problem.problem import Problem
from ilgpipe.report.figures.canvas import drawing, look
from ilgpipe.report.settings import FIGURE_FORMATS, DefaultStyle, FigureSettings

# A table is drawn to this multiple of its last row, and a formula up to this gradient.
PAST_THE_TABLE, FORMULA_UP_TO = 1.25, 3.0


def draw_laws(experiment: Experiment, file: Path) -> str:
    """Draw a row of two panels for each law of the experiment, and return a message to print."""
    if (kind := file.suffix[1:]) not in FIGURE_FORMATS:
        raise InputError(f"--draw: {file} must end in .{', .'.join(FIGURE_FORMATS)}")
    laws = {material.origin.key: material for material in Problem(experiment).materials}
    style, stem = DefaultStyle(FigureSettings(formats=[kind])), file.with_suffix("")
    # Its numbers are not written, since a table may well have the picture's name.
    with drawing(style, stem, height=0.04 + 0.36 * len(laws), with_numbers=False) as canvas:
        grid = canvas.figure.subplots(len(laws), 2, squeeze=False)
        for (key, given), (left, right) in zip(laws.items(), grid, strict=True):
            law = _without_position(given)
            table = law.law.table
            end = PAST_THE_TABLE * table.gradients[-1] if table else FORMULA_UP_TO
            s = np.linspace(0, end, 2001)[1:]
            mu = law.law.mu(s**2)
            left.plot(s, mu * s, **look(0) | {"marker": ""})
            right.plot(s, mu, **look(0) | {"marker": ""})
            if table:
                rows, fluxes = table.gradients[1:], table.fluxes[1:]
                left.plot(rows, fluxes, **look(1) | {"linestyle": ""})
                right.plot(rows, fluxes / rows, **look(1) | {"linestyle": ""})
            if 0 < 20 * mu.min() < mu.max():
                right.set_yscale("log")
            left.set(xlabel=r"$|\nabla u|$", ylabel=r"flux $\mu\,|\nabla u|$")
            right.set(xlabel=r"$|\nabla u|$", ylabel=r"$\mu$")
            left.set_title(key + " (without the position)" * (law is not given), parse_math=False)
    return f"made {file}"


def _without_position(law: Material | Varying) -> Material:
    """Return a law that does not depend on the position, to draw in place of the given law."""
    if isinstance(law, Product):
        return law.base
    return law.extremes[0][0] if isinstance(law, Varying) else law
