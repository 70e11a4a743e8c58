"""What a trial does not keep, found by simulating it again. The model learns only if the schedule depends on it."""

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.simulation.learning_side import NoLearning
from fedwireless.simulation.masks import Masks, play_masks
from fedwireless.simulation.trial import Trial


def masks_of(trial: Trial) -> Masks:
    """So neither the round loop nor a checkpoint grows with the rounds."""
    twin = _twin(trial)
    masks = play_masks(twin.engine, trial.round)
    if not _has_repeated(twin, trial):
        raise PluginError(
            f"save_masks replays the radio, and policy={trial.config.policy.name} with channel="
            f"{trial.config.channel.name} did not repeat itself. Draw random numbers from self.rng only."
        )
    return masks


def recover_costs(trial: Trial) -> None:
    """Give seconds, joules and bits to a trial from release 0.1.0. They stay unknown if its radio does not repeat."""
    twin, costs = _twin(trial), {}
    for stop in sorted({trial.round, *(int(row["round"]) for row in trial.rows)}):
        twin.play_until(stop)
        costs[stop] = twin.ledger.costs
    if _has_repeated(twin, trial):
        trial.rows = [row | costs[int(row["round"])] for row in trial.rows]
        vars(trial.ledger).update(vars(twin.ledger))


def _twin(trial: Trial) -> Trial:
    twin = trial.twin()
    if twin.engine.plays_blocks:
        cell = twin.first_cell
        cell.learner = NoLearning(cell.learner.workload(0), cell.learner.payload)
    return twin


def _has_repeated(twin: Trial, trial: Trial) -> bool:
    return np.array_equal(twin.ledger.times_decoded, trial.ledger.times_decoded)
