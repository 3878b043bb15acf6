"""The figure of a sweep: how each point converges, and a final quantity against the swept value."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D

from ilgpipe.report.figures.canvas import Canvas, drawing, logarithmic, look, positive
from ilgpipe.report.figures.lettering import AXIS_LABELS
from ilgpipe.report.figures.slopes import draw_slope
from ilgpipe.report.figures.sweep_scale import MOST_NAMED, Scale
from ilgpipe.report.point_labels import PointLabels
from ilgpipe.report.study import Case, Study, measure_of
from ilgpipe.report.tables.points import effort

ABSCISSAE = {
    "unknowns": "unknowns",
    "cost": "cumulative cost (unknowns × steps)",
    "time": "cumulative processor seconds",
}
LABELS = AXIS_LABELS | {
    "steps": "steps in all",
    "cost": "cost (unknowns × steps)",
    "cost_to_common_accuracy": "cost to common accuracy",
    "dofs": "unknowns",
    "seconds": "processor seconds",
}


def _split_keys(cases: list[Case]) -> tuple[PointLabels, Scale, list[str]]:
    """Choose the main swept key, which gives the colours and the axis of the final values.

    The main key is the one with the most values, and numeric keys come first. Return the sweep's
    labels, the main key's scale, and each run's variant, which is a label with the values of the
    other keys.
    """
    labels = PointLabels([case.point for case in cases])
    scales = [
        Scale(key, [case.point[key] for case in cases], labels.values[key]) for key in labels.keys
    ]
    main = max(scales, key=lambda scale: (scale.is_numeric, len(scale.values)))
    others = [scale.key for scale in scales if scale is not main and len(scale.values) > 1]
    return labels, main, [labels.of(case.point, others) for case in cases]


def draw_final_values(canvas: Canvas, panels: dict[str, Axes], cases: list[Case]) -> None:
    """Draw each output's final value against the main swept key, in the panel of its name."""
    _, main, variants = _split_keys(cases)
    styles = _styles(variants)
    for name, axes in panels.items():
        column = pd.Series([case.outputs.get(name) for case in cases], name=name)
        entries = _draw_final(canvas, axes, column, cases, main, variants, styles)
        if not main.is_logarithmic:  # or saturation would not look like it
            axes.set_yscale("linear")
    if 1 < len(styles) <= MOST_NAMED:
        entries |= {variant: style | {"color": "black"} for variant, style in styles.items()}
    _legend(canvas, axes, entries, cases)


def draw_sweep(study: Study, frame: pd.DataFrame, cases: list[Case], path: Path) -> None:
    """Draw a panel of convergence curves for each method, and one panel of final values.

    A method is a pair of an iteration and an estimator. `frame` is the result of `points_table`.
    """
    labels, main, variants = _split_keys(cases)
    methods = list(dict.fromkeys(case.label for case in cases))
    columns = 2 if len(methods) < 4 else 3 if len(methods) < 9 else 4
    rows = math.ceil((len(methods) + 1) / columns)
    with drawing(study, path, height=0.16 + 0.84 * rows / columns, fixed_height=True) as canvas:
        grid = canvas.figure.add_gridspec(rows, columns)
        curves = [canvas.figure.add_subplot(grid[k]) for k in range(len(methods))]
        final = canvas.figure.add_subplot(grid[-1, len(methods) % columns :])
        styles = _styles(variants)
        for axes, method in zip(curves, methods, strict=True):
            if axes is not curves[0]:
                axes.sharex(curves[0])
                axes.sharey(curves[0])
            own = [k for k, case in enumerate(cases) if case.label == method]
            for k in own:
                style = styles[variants[k]] | {"color": main.colour(cases[k].point[main.key])}
                _draw_curve(canvas, axes, cases[k], study.figures.against, measure_of(cases), style)
            _draw_slopes(axes, [cases[k] for k in own], study.figures.against, measure_of(cases))
            failed = sum(cases[k].run.failed for k in own)
            canvas.panel_title(axes, method, columns, f" ({failed} failed)" * bool(failed))
        logarithmic(*curves)
        for axes in curves:
            axes.set(xlabel=ABSCISSAE[study.figures.against], ylabel=LABELS[measure_of(cases)])
        quantity = study.figures.quantity
        entries = _draw_final(canvas, final, frame[quantity], cases, main, variants, styles)
        final.set_ylabel(LABELS.get(quantity, quantity.replace("_", " ")))
        canvas.title(cases[0].title, math=cases[0].title_math)
        _add_legend_and_bar(canvas, curves, main, labels, cases, styles, entries)


def _styles(variants: list[str]) -> dict[str, dict[str, Any]]:
    """Return a marker and dashes for each variant, or thin lines if the variants are too many."""
    distinct = list(dict.fromkeys(variants))
    if len(distinct) > MOST_NAMED:
        return {variant: {"marker": "", "linestyle": "-", "linewidth": 0.4} for variant in distinct}
    return {variant: look(index) | {"markersize": 2.2} for index, variant in enumerate(distinct)}


def _draw_curve(
    canvas: Canvas, axes: Axes, case: Case, against: str, measure: str, style: dict[str, Any]
) -> None:
    x, y = effort(case, against), case.run.levels[measure]
    axes.plot(positive(x), positive(y), **style | {"markevery": max(len(x) // 12, 1)})
    if case.run.failed and len(x):
        axes.plot(positive(x[-1:]), positive(y[-1:]), **_cross("black"), zorder=3)
    prefix = "_".join([*(f"{key}_{value}" for key, value in case.point.items()), case.prefix])
    canvas.record(f"{prefix}_{against}", x)
    canvas.record(f"{prefix}_{measure}", y)


def _cross(colour: Any) -> dict[str, Any]:
    """Return the style of the cross that marks a failed run."""
    return {
        "marker": "x",
        "markersize": 6,
        "markeredgewidth": 1.2,
        "linestyle": "",
        "color": colour,
    }


def _draw_slopes(axes: Axes, cases: list[Case], against: str, measure: str) -> None:
    finished = [case for case in cases if not case.run.failed]
    for rate in sorted({case.run.optimal_rate for case in finished}):
        own = [case for case in finished if case.run.optimal_rate == rate]
        draw_slope(axes, ((effort(case, against), case.run.levels[measure]) for case in own), rate)


def _draw_final(
    canvas: Canvas,
    axes: Axes,
    column: pd.Series,
    cases: list[Case],
    main: Scale,
    variants: list[str],
    styles: dict[str, dict[str, Any]],
) -> dict[str, dict[str, Any]]:
    """Draw one value for each run against the main swept key.

    Return the line style of each method for the legend, or nothing if there is only one method.
    """
    values = column.astype(float).to_numpy()
    methods = list(dict.fromkeys(case.label for case in cases))
    lines: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for case, variant, value in zip(cases, variants, values, strict=True):
        lines.setdefault((case.label, variant), []).append(
            (main.place[case.point[main.key]], value)
        )
    looks = {method: look(index) for index, method in enumerate(methods)}
    for (method, variant), points in lines.items():
        x, y = np.array(sorted(points, key=lambda point: point[0])).T
        style = (
            looks[method]
            if len(styles) == 1
            else styles[variant] | {"color": looks[method]["color"]}
        )
        apart = {"linestyle": "", "marker": style["marker"] or "."}
        axes.plot(x, y, **style | ({} if main.is_numeric else apart))
        canvas.record(f"final_{method}_{variant}_{main.key}", x)
        canvas.record(f"final_{method}_{variant}_{column.name}", y)
    # Failed runs are marked above the frame, where the marks cannot be taken for values.
    failed = {(case.label, main.place[case.point[main.key]]) for case in cases if case.run.failed}
    rows = [method for method in methods if any(method == label for label, _ in failed)]
    for method, place in sorted(failed):
        height, style = 1.04 + 0.05 * rows.index(method), _cross(looks[method]["color"])
        axes.plot(place, height, transform=axes.get_xaxis_transform(), clip_on=False, **style)
    known = values[np.isfinite(values)]
    if not len(known):
        canvas.notice(axes, f"No run has a value for {column.name}.", 0.4)
    elif 0 < 10 * known.min() < known.max():
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
        if 0 < np.ptp(known) < 1e-10 * abs(known[0]):  # or rounding would look like a trend
            axes.set_ylim(*sorted([0.9 * known[0], 1.1 * known[0]]))
    main.label(axes)
    if len(methods) == 1:
        return {}
    return {
        m: style | ({"marker": "", "linestyle": "-"} if len(styles) > 1 else {})
        for m, style in looks.items()
    }


def _add_legend_and_bar(
    canvas: Canvas,
    curves: list[Axes],
    main: Scale,
    labels: PointLabels,
    cases: list[Case],
    styles: dict[str, dict[str, Any]],
    methods: dict[str, dict[str, Any]],
) -> None:
    """Add the legend, and a colour bar if the main key has too many values to list."""
    entries: dict[str, dict[str, Any]] = {}
    beside = curves[0]
    if main.has_bar:
        colours = ScalarMappable(main.norm, main.colours)
        bar = canvas.figure.colorbar(colours, ax=canvas.figure.axes, pad=0.02, aspect=35)
        bar.set_label(main.key if main.is_numeric else f"{main.key}, in order", parse_math=False)
    else:
        for value in main.values:
            style = {"color": main.colour(value), "marker": "", "linestyle": "-", "linewidth": 2}
            entries[labels.of({main.key: value}, [main.key])] = style
    if 1 < len(styles) <= MOST_NAMED:
        entries |= {variant: style | {"color": "black"} for variant, style in styles.items()}
    _legend(canvas, beside, entries | methods, cases)


def _legend(
    canvas: Canvas, beside: Axes, entries: dict[str, dict[str, Any]], cases: list[Case]
) -> None:
    if any(case.run.failed for case in cases):
        entries["failed"] = _cross("black")
    if not entries:
        return
    for label, style in entries.items():
        beside.add_line(Line2D([], [], label=label, gid="text", **style))
    canvas.legend(beside, entry_width=1)
