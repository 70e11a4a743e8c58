"""The pictures of one run: its curves, and a trial's network."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from fedwireless.core.errors import StorageError
from fedwireless.core.storage import read_archive, trial_file
from fedwireless.results import style
from fedwireless.results.figures import Line, Panel, draw_panel, wrapped
from fedwireless.results.groups import pool
from fedwireless.results.result import Result
from fedwireless.results.summary import headline


def draw_run(result: Result, folder: Path) -> None:
    """``curves.png``, and ``network.png`` for the first trial."""
    for group in pool([result], []):
        look = style.looks([group.settings["policy"]])[0]
        has_gap = np.isfinite(group.values["duality_gap"]).any()
        metrics = (group.metric, "duality_gap" if has_gap else "objective")
        with style.figure(folder / "curves", 2, columns=2, size=(style.PAGE_INCHES, 2.7), formats=["png"]) as axes:
            for panel_axes, metric in zip(axes, metrics, strict=True):
                lines = [Line("", "", group.rounds, group.values[metric].T)]
                draw_panel(panel_axes, Panel("", metric, lines), "round", {"": look})
            band = f"mean of {len(group.trials)} trials with its 95% band" if len(group.trials) > 1 else "one trial"
            axes[0].figure.suptitle(wrapped(f"{headline(result)}, {band}", 115))
    if trial_file(folder, 0, "network").exists():
        draw_network(folder, 0, folder / "network", ("png",))


def draw_network(folder: Path, trial: int, stem: Path, formats: tuple[str, ...] = ("png", "pdf")) -> None:
    """Cell borders, APs, and the UEs of the cell under study coloured by how often they were heard."""
    path = trial_file(folder, trial, "network")
    if not path.exists():
        raise StorageError(
            f"There is no layout in {path}. Give a run folder and one of its finished trials, counted from 0. "
            "Only channel=ppp and channel=cell have a layout, and only with static UEs."
        )
    arrays, header = read_archive(path)
    ues, heard, aps = arrays["ues"], arrays["times_decoded"], arrays["aps"]
    if len(aps) == 1:
        reach = 1.05 * np.abs(arrays["borders"]).max()
    else:
        reach = max(1.25 * np.abs(ues).max(), 1.1 * np.hypot(*aps[5]))
    with style.figure(stem, size=(style.COLUMN_INCHES, 3.2), formats=formats) as (axes,):
        axes.add_collection(LineCollection(list(arrays["borders"]), colors="0.55", linewidths=0.6))
        size = float(np.clip(700 / len(ues), 0.3, 14))
        dots = axes.scatter(ues[:, 0], ues[:, 1], size, heard, linewidths=0, label="UE", rasterized=len(ues) > 5000)
        dots.set_clim(0, max(1, heard.max()))
        if "line_of_sight" in arrays:
            seen = ues[arrays["line_of_sight"]]
            rings = axes.scatter(seen[:, 0], seen[:, 1], 3.5 * size, facecolors="none", edgecolors="tab:red")
            rings.set(linewidth=0.2 * np.sqrt(size), rasterized=dots.get_rasterized())
        axes.scatter(aps[:, 0], aps[:, 1], 16, "black", marker="^", linewidths=0, label="AP")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.set_title(f"Trial {trial}" + (", ringed UEs in line of sight" if "line_of_sight" in arrays else ""))
        axes.grid(False)
        axes.figure.colorbar(dots, ax=axes, shrink=0.85, label=f"Uploads decoded in {header['rounds']} rounds")
