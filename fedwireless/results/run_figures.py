"""The pictures of one run: its curves, and a trial's network and timeline."""

from pathlib import Path

import numpy as np

from fedwireless.core.storage import trial_file
from fedwireless.core.trial_files import read_trial_file
from fedwireless.results import style
from fedwireless.results.breakdown import rows_of_trial
from fedwireless.results.figures import Line, Panel, draw_panel, wrapped
from fedwireless.results.groups import Group, pool
from fedwireless.results.network_figure import draw_network
from fedwireless.results.result import Result
from fedwireless.results.summary import headline
from fedwireless.results.timeline_figure import draw_timeline

_TITLE_WIDTH = 115


def draw_run(result: Result, folder: Path) -> None:
    """Draw ``curves.png``, and for the first trial ``network.png`` and ``timeline.png``."""
    for group in pool([result], []):  # There is none if the run diverged or played no round.
        _draw_curves(group, headline(result), folder / "curves")
    if rows_of_trial(result.breakdown.ues, 0):
        draw_network(result, 0, folder / "network", ("png",))
    if trial_file(folder, 0, "timeline").exists():
        timeline, _ = read_trial_file(folder, 0, "timeline")
        draw_timeline(timeline, wrapped(headline(result), _TITLE_WIDTH), folder / "timeline")


def _draw_curves(group: Group, title: str, stem: Path) -> None:
    """Draw the model's metric against the round, and beside it the duality gap or else the objective."""
    look = style.looks([group.settings["policy"]])[0]
    has_gap = np.isfinite(group.values["duality_gap"]).any()
    metrics = (group.metric, "duality_gap" if has_gap else "objective")
    band = f"mean of {len(group.trials)} trials with its 95% band" if len(group.trials) > 1 else "one trial"
    last_rounds = group.values["round"][:, -1]
    if last_rounds.min() != last_rounds.max():
        band += "; one that ended keeps its last value"
    with style.figure(stem, 2, columns=2, size=(style.PAGE_INCHES, 2.7), formats=["png"]) as axes:
        for panel_axes, metric in zip(axes, metrics, strict=True):
            line = Line(label="", look="", x=group.rounds, samples=group.values[metric].T)
            draw_panel(panel_axes, Panel(title="", metric=metric, lines=[line]), "round", looks={"": look})
        axes[0].figure.suptitle(wrapped(f"{title}, {band}", _TITLE_WIDTH))
