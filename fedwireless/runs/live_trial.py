"""What a callback may do with a running trial."""

import numpy as np

from fedwireless.learning.measuring import exports_of, weights_of
from fedwireless.learning.saved_model import TrainedModel, model_in_memory
from fedwireless.simulation.trial import Trial


class LiveTrial:
    """What ``Callback.on_trial`` gets: a trial that has just recorded a row. Use it only within that call.

    Attributes:
        index: The trial's number.
        row: The row that was just recorded.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self.index = trial.index
        self.row = dict(trial.rows[-1])

    @property
    def weights(self) -> np.ndarray:
        """A copy of the present model as a flat vector."""
        return weights_of(self._trial.learner).copy()

    def model(self) -> TrainedModel:
        """A copy of the present model, as ``load_model`` would give it."""
        trial = self._trial
        return model_in_memory(exports_of(trial.learner)[0], trial.task.problem, trial.config.model)

    def stop(self, reason: str = "a callback stopped it") -> None:
        """End this trial here, as if this were its last round. ``reason`` follows "as" in the run's note."""
        self._trial.stopped_as = str(reason)
