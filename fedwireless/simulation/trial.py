"""One trial: it builds the engine and the learner, plays the rounds, and records the rows of metrics."""

import math
from collections.abc import Iterator
from typing import Any, Self

from fedwireless.core.errors import ConfigError
from fedwireless.core.state import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads
from fedwireless.data import Dataset, Scaler
from fedwireless.devices.ledger import COSTS, Ledger
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.measuring import exports_of, metrics_of
from fedwireless.learning.saved_model import Exported
from fedwireless.learning.task import Problem, Task
from fedwireless.simulation.assembly import attached_algorithms, problem_of
from fedwireless.simulation.config import BASES, Config
from fedwireless.simulation.engine import ALWAYS_SAVED, SAVED_SINCE_FORMAT_2, Engine, TrainingCell
from fedwireless.simulation.policy_columns import PolicyColumns
from fedwireless.simulation.stopping import Stop
from fedwireless.simulation.timeline import Timeline
from fedwireless.simulation.unused_hooks import notes_on_unused_hooks
from fedwireless.simulation.upload_log import UploadLog

Row = dict[str, float]
"""One row of ``metrics.csv``, by column."""

_COLUMNS_OF_THE_ENGINE = ("trial", "round", "scheduled", "decoded", "fairness", *COSTS)
_DIVERGED = 1e6  # Training has diverged once the objective, at either sign, is this many times its first size.


@saves(
    *ALWAYS_SAVED,
    "algorithm",
    "buffer",
    added=(*SAVED_SINCE_FORMAT_2, "bank", "last_sgd", "timeline", "best", "stopped_as"),
)
class Trial(Stateful):
    """One repetition of a run, with its own layout of the network, split of the data, and model.

    This class runs the plain code. ``simulation/paths.py`` builds either it or its fast subclass.

    Attributes:
        index: Its number in the run. With the key ``seed``, that decides all its random numbers.
        task: The model on the data of all UEs.
        engine: Plays the rounds.
        learner: Holds and trains the models.
        rows: The metrics so far.
        timeline: What the UEs did in the first rounds. Only the first trial has one.
        upload_log: Every upload so far, under ``save_uploads``.
        best: The least validation loss in a regular row so far, and the exported model that had it.
        stopped_as: The reason, if a callback has ended the trial.
        is_compiled: Whether nearly all its time goes to compiled code, so that trials gain from threads.
    """

    engine_class: type[Engine] = Engine
    learner_class: type[Learner] = Learner
    is_compiled = False

    def __init__(self, config: Config, dataset: Dataset, scaler: Scaler, index: int, threads: int = 1) -> None:
        self.config = config
        self.index = index
        settings = config.settings
        streams = Streams(settings.seed, index)

        # Each cell gets its own policy, channel, algorithm and so on. What exists only once is the first cell's.
        parts_of_cells = [config.new_parts(cell) for cell in range(settings.cells)]
        parts = parts_of_cells[0]
        self.task = self._make_task(parts["model"], problem_of(config, parts, dataset, scaler, streams, threads))
        algorithms = attached_algorithms(settings, parts_of_cells, self.task)
        has_cloud = settings.cells > 1 and parts["cloud"].period is not None
        self.learner = self.learner_class(
            self.task, algorithms, parts["aggregation"].make_buffer, has_cloud, parts["uplink"]._superposes
        )
        self.engine = self.engine_class(settings, parts_of_cells, self.learner, streams, parts["cloud"])

        self.stop: Stop = parts["stop"]
        if config.stop.options.get("accuracy") and self.task.metric not in (None, "accuracy"):
            raise ConfigError("stop.accuracy needs classes, and these targets and outputs have none. Remove it.")
        self.rows: list[Row] = []
        self._notes: list[str] = []
        self.timeline = Timeline(self.first_cell.fleet) if index == 0 else None
        self.upload_log = UploadLog(settings.K) if settings.save_uploads else None
        self._policy_columns = PolicyColumns()
        self._hook_notes = notes_on_unused_hooks(parts, BASES)
        self.best: tuple[float, Exported] | None = None
        self.stopped_as: str | None = None

    def advance(self, pause_at_rows: bool = False) -> Iterator[list[Row]]:
        """Play to the end of the trial. It yields often, with any new rows, and the state can be saved at any yield.

        Args:
            pause_at_rows: Whether to yield each row before the next round is played. The plain code always does.
        """
        settings = self.config.settings
        is_extended = self.round < settings.rounds and not self.stopped_as
        if is_extended and self.round % settings.eval_every:
            # An earlier, shorter run may have ended here with a last row, which an unbroken run would not have.
            self.rows = [row for row in self.rows if row["round"] % settings.eval_every == 0]
        while True:
            if self.record_due_row():
                yield self.rows[-1:]
            if self.has_ended:
                return
            yield self._play_on(pause_at_rows)

    def play_until(self, round: int) -> None:
        """Play on to ``round``, or until no UE can ever send again. It records no row."""
        while self.round < round and not self.engine.is_stranded:
            self._watch(self.engine.play_round())

    def record_due_row(self) -> bool:
        """Record a row if one is due in the present round and is not there yet. Return whether it did."""
        settings, round = self.config.settings, self.round
        is_regular = round % settings.eval_every == 0
        is_due = is_regular or round == settings.rounds or self.engine.is_stranded
        if not is_due or (self.rows and self.rows[-1]["round"] == round):
            return False
        self.rows.append(self.row())
        if is_regular:  # A run that is extended later must find the same best model as an unbroken one.
            self.best = self.best_so_far()
        return True

    def row(self) -> Row:
        """Evaluate the present model, and return a row of ``metrics.csv`` for the rounds so far."""
        ledger = self.ledger
        metrics = {self._free_name(name): value for name, value in metrics_of(self.learner).items()}
        if not math.isfinite(metrics["objective"]):
            metrics = {"objective": math.inf}  # The other metrics of such a model mean nothing.
        heard = ledger.times_decoded.astype(float)
        jains_index = float(heard.sum() ** 2 / (len(heard) * heard @ heard)) if heard.any() else math.nan
        row = {
            "trial": self.index,
            "round": ledger.round,
            **metrics,
            "scheduled": int(ledger.times_scheduled.sum()),
            "decoded": int(heard.sum()),
            "fairness": jains_index,
            **ledger.costs,
        }
        return row | self._policy_columns.of(self.engine.cells, taken=row)

    def best_so_far(self) -> tuple[float, Exported] | None:
        """:attr:`best`, or the present model if the last row has a lower validation loss."""
        loss = self.rows[-1].get("validation_loss", math.inf)
        best_loss = self.best[0] if self.best else math.inf
        return (loss, exports_of(self.learner)[0]) if loss < best_loss else self.best

    @property
    def ending(self) -> str | None:
        """Why the trial has ended, in words that can follow "as"; or None if it goes on."""
        if self.has_diverged:
            return "training diverged"
        if not self.rows or self.rows[-1]["round"] < self.round:  # A trial ends only at a row.
            return None
        if self.stopped_as:
            return self.stopped_as
        if self.round == self.config.settings.rounds:
            return f"rounds={self.round}"
        if self.engine.is_stranded:
            return "no UE could ever send again"
        return self.stop.reason(self.rows)

    @property
    def has_ended(self) -> bool:
        return self.ending is not None

    @property
    def has_diverged(self) -> bool:
        """Whether the objective of the last row has blown up."""
        if not self.rows:
            return False
        objective = self.rows[-1]["objective"]
        return objective == math.inf or abs(objective) > self._highest_objective

    @property
    def round(self) -> int:
        """The rounds so far."""
        return self.engine.round

    @property
    def ledger(self) -> Ledger:
        """The clock and the totals of all the cells."""
        return self.engine.ledger

    @property
    def first_cell(self) -> TrainingCell:
        """The first cell that trains, which in most runs is the only one."""
        return self.engine.cells[0]

    @property
    def algorithm(self) -> Algorithm:
        """The algorithm of the first cell."""
        return self.learner.algorithms[0]

    @property
    def notes(self) -> list[str]:
        """What the user should know of the rounds so far."""
        return [
            *self._notes,
            *self.learner.notes,
            *self.engine.notes,
            *self._policy_columns.notes,
            *self._hook_notes,
            *self.task.training_notes,
        ]

    @property
    def fast_paths(self) -> list[str]:
        """Words for each fast path that has stood in for the plain code."""
        return []

    def twin(self) -> Self:
        """Build the same trial again, at round 0."""
        problem = self.task.problem
        return type(self)(self.config, problem.dataset, problem.scaler, self.index, problem.threads)

    def twin_for_the_radio(self) -> Self:
        """A :meth:`twin` that repeats the schedule and the costs. It may leave its model untrained."""
        return self.twin()

    def state_dict(self) -> dict[str, Any]:
        """All that changes from round to round, as one flat table of groups. The rows are stored beside it."""
        of_trial = {"timeline": self.timeline, "best": self.best, "stopped_as": self.stopped_as}
        return self.engine.state_dict() | self.learner.state_dict() | of_trial

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Objects such as the policy have been restored in place, so only plain values are left to set."""
        self.engine.load_state_dict(state)
        self.learner.load_state_dict(state)
        self.best = state.get("best")
        self.stopped_as = state.get("stopped_as")

    def _free_name(self, name: str) -> str:
        """The column for the algorithm's metric ``name``, which must not replace one of the engine's."""
        if name not in _COLUMNS_OF_THE_ENGINE:
            return name
        note = f"The algorithm's column {name} is called algorithm_{name}, as metrics.csv has such a column."
        if note not in self._notes:
            self._notes.append(note)
        return f"algorithm_{name}"

    def _make_task(self, model: Any, problem: Problem) -> Task:
        return model.task(problem)

    def _play_on(self, pause_at_rows: bool) -> list[Row]:
        """Play the next round. A fast path may play many, and returns the rows that it has recorded on the way."""
        self.play_until(self.round + 1)
        return []

    def _watch(self, tables: list[Uploads]) -> None:
        """Show the timeline and the log of uploads the round that has just been played."""
        if self.timeline and self.timeline.is_recording:
            cell = self.first_cell
            self.timeline.add(cell, tables[0], cell.ledger.round - 1, cell.ledger.seconds)
        if self.upload_log:
            self.upload_log.add(self.round - 1, tables)

    @property
    def _highest_objective(self) -> float:
        return _DIVERGED * max(abs(self.rows[0]["objective"]), 1.0)
