"""One trial, round by round in the user's own loop."""

import math
import operator
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.blas import one_blas_thread
from fedwireless.core.columns import FIRST_METRICS
from fedwireless.core.errors import ConfigError, OrderError
from fedwireless.radio.cell import Cell
from fedwireless.radio.policies.base import Policy, View
from fedwireless.radio.policies.grant import Grant
from fedwireless.radio.policies.outcome import Outcome
from fedwireless.simulation.assembly import check_inputs, load_data, warn_of_sample
from fedwireless.simulation.clients import Clients
from fedwireless.simulation.config import configure
from fedwireless.simulation.paths import new_trial

_ONLY_FOR_RUN = ("folder", "resume", "callbacks")
_ABOUT_FILES = ("plot", "save_masks", "save_uploads", "tensorboard", "checkpoint_seconds")


class Simulation:
    """One trial of :func:`fedwireless.run`, played round by round in your own loop, with the same numbers.

    Call :meth:`observe` and :meth:`act` in turns, until :attr:`done`.

    Args:
        trial: Which layout, fading and split of the data to draw.
        keys: Those of :func:`fedwireless.run`. It writes no file.

    Attributes:
        config: The resolved settings.
    """

    def __init__(self, trial: int = 0, **keys: Any) -> None:
        for key in _ONLY_FOR_RUN:
            if key in keys:
                raise ConfigError(f"A Simulation takes no {key}=. Use fedwireless.run, or leave it out.")
        self._config = config = configure(keys)
        if config.settings.cells > 1:
            raise ConfigError(
                f"A Simulation steps one cell, and under cells={config.settings.cells} all must schedule before any "
                "sends. Write a policy, and use fedwireless.run."
            )
        self.config = config.as_dict()
        for note in (*config.notes, *_idle_notes(keys)):
            warnings.warn(note, stacklevel=2)
        parts = config.new_parts()
        _, notes = check_inputs(config.settings, parts)
        self._data = load_data(parts)
        warn_of_sample(self._data[0], warned=set())
        self._input_notes = [*notes, *self._data[0].notes]
        self.reset(trial)

    @one_blas_thread()
    def reset(self, trial: int = 0) -> None:
        """Start ``trial`` from round 0. Neither the data nor a trace is read again."""
        if not hasattr(trial, "__index__") or trial < 0:
            raise ConfigError(f"trial={trial} must be a whole number, at least 0.")
        self._trial = new_trial(self._config, *self._data, operator.index(trial), self._config.settings.thread_count())
        self._is_open = False
        self._costs = self._trial.ledger.costs  # As the last round ended. The clock moves on if the next one waits.
        self._trial.record_due_row()

    @one_blas_thread()
    def observe(self) -> View:
        """Open the next round, and say what the AP knows."""
        if self._is_open:
            raise OrderError(f"Round {self.round} is open already. Call act() before you observe again.")
        if self.done:
            raise OrderError(
                f"The trial has ended in round {self.round}, as {self._trial.ending}. Loop while not simulation.done, "
                "or start another with reset(trial)."
            )
        (view,) = self._trial.engine.open_round()
        self._is_open = True
        return view

    @one_blas_thread()
    def act(self, choice: ArrayLike | Grant | None = None) -> Outcome:
        """Play the open round with these UEs or this grant; with None, the configured policy chooses.

        A choice that is refused leaves the round open. The policy hears the outcome of every round.
        """
        if not self._is_open:
            raise OrderError("No round is open. Call observe() before each act().")
        (uploads,) = self._trial.engine.play_round(choice)
        self._is_open = False
        self._trial.record_due_row()

        self._costs = self._trial.ledger.costs
        return self._trial.first_cell.outcome(uploads)

    @one_blas_thread()
    def metrics(self) -> dict[str, float]:
        """The row of ``metrics.csv`` for the rounds so far, with NaN for an empty cell."""
        first, last = self._trial.rows[0], self._trial.rows[-1]
        row = last if last["round"] == self.round else self._trial.row() | self._costs
        return dict.fromkeys((*FIRST_METRICS, *first), math.nan) | row  # After divergence, a row has few metrics.

    @property
    def weights(self) -> np.ndarray:
        """A copy of the AP's model, as a flat vector."""
        return self._trial.algorithm.weights.copy()

    @property
    def clients(self) -> Clients:
        """What a policy has as ``self.clients``. The next :meth:`act` pays for any report."""
        return self._trial.first_cell.clients

    @property
    def cell(self) -> Cell:
        """What a policy has as ``self.cell``."""
        return self._trial.first_cell.constants

    @property
    def policy(self) -> Policy:
        """This trial's instance of the configured policy."""
        return self._trial.first_cell.policy

    @property
    def round(self) -> int:
        """The rounds so far."""
        return self._trial.round

    @property
    def done(self) -> bool:
        """Whether ``run`` would end the trial here."""
        return self._trial.has_ended

    @property
    def notes(self) -> list[str]:
        """What a run would say of the data, the model and the algorithm."""
        return [*self._input_notes, *self._trial.algorithm.task.notes, *self._trial.notes]


def _idle_notes(keys: Mapping[str, Any]) -> Iterator[str]:
    for key in _ABOUT_FILES:
        if keys.get(key):
            yield f"{key} has no effect on a Simulation, which writes no file."
    if keys.get("trials") not in (None, 1):
        yield "trials has no effect on a Simulation, which plays one. Choose it with trial=."
    if keys.get("processes"):
        yield "processes has no effect on a Simulation, which plays in your own process."
