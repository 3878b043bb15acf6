"""Draws the pictures of docs/gallery.md. Run it from the project's root."""

from pathlib import Path

import ilgpipe

WINDOWS = {"magnet": (-0.08, 0.08, -0.065, 0.065), "heat": None, "pipe": None, "torsion": None}


def draw(name: str, folder: Path) -> None:
    experiment = ilgpipe.load_experiment(f"config/experiments/{name}.yaml")
    axes = ilgpipe.solve(experiment).plot(lines="contours", window=WINDOWS[name])
    axes.set_title(str(experiment.title))
    figure = axes.get_figure(root=True)
    assert figure
    figure.savefig(folder / f"{name}.png", dpi=70, bbox_inches="tight")


if __name__ == "__main__":
    for each in WINDOWS:
        draw(each, Path("docs/images"))
