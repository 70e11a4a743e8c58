"""The pictures of one run: its curves, and a trial's network and timeline."""

from pathlib import Path

import numpy as np

from fedwireless.core.storage import read_archive, trial_file
from fedwireless.results import style
from fedwireless.results.breakdown import of_trial
from fedwireless.results.figures import Line, Panel, draw_panel, wrapped
from fedwireless.results.groups import pool
from fedwireless.results.network_figure import draw_network
from fedwireless.results.result import Result
from fedwireless.results.summary import headline
from fedwireless.results.timeline_figure import draw_timeline


def draw_run(result: Result, folder: Path) -> None:
    """``curves.png``, and ``network.png`` and ``timeline.png`` for the first trial."""
    for group in pool([result], []):
        look = style.looks([group.settings["policy"]])[0]
        has_gap = np.isfinite(group.values["duality_gap"]).any()
        metrics = (group.metric, "duality_gap" if has_gap else "objective")
        with style.figure(folder / "curves", 2, columns=2, size=(style.PAGE_INCHES, 2.7), formats=["png"]) as axes:
            for panel_axes, metric in zip(axes, metrics, strict=True):
                lines = [Line("", "", group.rounds, group.values[metric].T)]
                draw_panel(panel_axes, Panel("", metric, lines), "round", {"": look})
            band = f"mean of {len(group.trials)} trials with its 95% band" if len(group.trials) > 1 else "one trial"
            band += "; one that ended keeps its last value" * bool(np.ptp(group.values["round"][:, -1]))
            axes[0].figure.suptitle(wrapped(f"{headline(result)}, {band}", 115))
    if of_trial(result.breakdown.ues, 0):
        draw_network(result, 0, folder / "network", ("png",))
    if (path := trial_file(folder, 0, "timeline")).exists():
        draw_timeline(read_archive(path)[0], wrapped(headline(result), 115), folder / "timeline")
