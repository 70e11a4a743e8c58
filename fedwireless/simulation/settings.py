"""The top-level config keys."""

import os
from dataclasses import dataclass
from typing import Literal

from fedwireless.core.defaults import DEFAULTS
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.radio.cell import MAX_UES, RadioSettings
from fedwireless.simulation.masks import check_mask_size

MAX_ROWS = 2_000_000
MAX_CELLS = 19  # Further out, too much of an AP's interference would be the mean of cells that are not simulated.

# These keys say how a run is carried out, and not what it simulates.
HOW_TO_RUN = (
    "fast",
    "threads",
    "processes",
    "checkpoint_seconds",
    "plot",
    "save_masks",
    "save_uploads",
    "tensorboard",
    "data.root",
    "data.download",
)
EXECUTION = (
    *HOW_TO_RUN,
    "data.path",
    "data.test_path",
    "channel.path",
    "availability.path",
    "data.max_gb",
    "channel.max_gb",
    "availability.max_gb",
)
"""The keys that change no result, so a resumed run may change them. A file is known by its checksum, not its path."""


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings(RadioSettings):
    """The keys of a run that belong to no group, such as ``rounds`` and ``K``.

    A default of None depends on the model, and :func:`fedwireless.simulation.config.configure` fills it in.
    """

    cells: int = option(
        DEFAULTS["cells"], "The APs nearest the origin that train, each with K UEs.", at_least=1, at_most=MAX_CELLS
    )
    regress: bool = option(
        DEFAULTS["regress"], "Make a neural model predict the label's value, with one output and the metric mse."
    )
    loss: object = option(
        DEFAULTS["loss"], "A neural model's loss: a torch loss, or a function of outputs and targets, by import path."
    )
    class_weights: Literal["balanced"] | list[float] | None = option(
        DEFAULTS["class_weights"], "The weight of each class in the loss: balanced, or a list.", above=0
    )
    metrics: object = option(
        DEFAULTS["metrics"], "Further columns for a neural model, as metrics.NAME=function of outputs and targets."
    )
    augment: object = option(
        DEFAULTS["augment"], "For a neural model's training batches: crop_flip, or a function of the inputs."
    )
    xi: float | None = option(
        DEFAULTS["xi"],
        "Weight of the regulariser: 0.1 for svm, 0.01 for logreg and linreg, 1e-4 for the dual head of a "
        "neural model, else 0.",
        at_least=0,
    )
    rounds: int = option(DEFAULTS["rounds"], "Communication rounds in each trial.", at_least=1, at_most=10**9)
    eval_every: int = option(DEFAULTS["eval_every"], "Rounds between rows of metrics.csv.", at_least=1)
    trials: int | None = option(
        DEFAULTS["trials"], "Independent layouts to train on: 20, or 1 for neural models.", at_least=1, at_most=100_000
    )
    name: str | None = option(DEFAULTS["name"], "A label for this run in figures and tables.")
    device: str = option(DEFAULTS["device"], "Where a neural model runs, as torch names it: cpu, cuda, cuda:1, mps.")
    precision: Literal["float32", "bfloat16"] = option(
        DEFAULTS["precision"], "Of a neural model's products in training: float32, or bfloat16 for large networks."
    )
    fast: bool = option(
        DEFAULTS["fast"], "Whether fast paths may stand in for the plain code. Use false to debug or to change it."
    )
    threads: int | None = option(
        DEFAULTS["threads"],
        "Threads for a neural model's clients, or a linear model's trials; null is this job's share of the cores.",
        at_least=1,
        at_most=1024,
    )
    processes: bool | None = option(
        DEFAULTS["processes"],
        "Whether a long run's trials may go to other processes; null is yes, unless Python runs your own code.",
    )
    checkpoint_seconds: float = option(
        DEFAULTS["checkpoint_seconds"], "Seconds between checkpoints within a trial.", at_least=0
    )
    plot: bool = option(DEFAULTS["plot"], "Draw curves.png and network.png.")
    save_masks: bool = option(
        DEFAULTS["save_masks"], "Save each trial's SINR in dB, schedule and decode masks for every round."
    )
    save_uploads: bool = option(
        DEFAULTS["save_uploads"], "Save each trial's uploads.csv: what each upload was granted, cost and achieved."
    )
    tensorboard: bool = option(DEFAULTS["tensorboard"], "Log the metrics to the run folder's tensorboard/.")

    def thread_count(self, cores: int | None = None) -> int:
        """How many threads to use: the key ``threads``, or else this job's ``cores``, or else every core."""
        return self.threads or cores or available_cores()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cells * self.K > MAX_UES:
            raise ConfigError(f"cells={self.cells} of K={self.K} pass the limit of {MAX_UES:,} UEs. Lower one of them.")
        rows = (self.trials or 1) * (self.rounds // self.eval_every + 2)
        if rows > MAX_ROWS:
            raise ConfigError(
                f"trials={self.trials}, rounds={self.rounds} and eval_every={self.eval_every} give {rows:,} "
                f"rows of metrics, and the limit is {MAX_ROWS:,}. Raise eval_every."
            )
        if self.save_masks:
            check_mask_size(self.rounds, self.cells * self.K)
