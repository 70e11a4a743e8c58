"""What a callback may do with a trial that is going."""

import numpy as np

from fedwireless.learning.saved_model import TrainedModel, model_in_memory
from fedwireless.simulation.trial import Trial


class LiveTrial:
    """A trial at a row of its metrics. It is good until ``on_trial`` returns.

    Attributes:
        index: The trial's number.
        row: The row that was just recorded.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial, self.index, self.row = trial, trial.index, dict(trial.rows[-1])

    @property
    def weights(self) -> np.ndarray:
        """A copy of the present model as a flat vector."""
        return self._trial.learner.weights.copy()

    def model(self) -> TrainedModel:
        """A copy of the present model, as ``load_model`` would give it."""
        trial = self._trial
        return model_in_memory(trial.learner.exports()[0], trial.task.problem, trial.config.model)

    def stop(self, reason: str = "a callback stopped it") -> None:
        """End this trial here, as if this were its last round. ``reason`` follows "as" in the run's note."""
        self._trial.stopped_as = str(reason)
