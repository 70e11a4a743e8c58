"""Finds what a trial does not store, by simulating it again from round 0."""

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.simulation.masks import Masks, play_masks
from fedwireless.simulation.trial import Trial
from fedwireless.simulation.upload_log import UploadLog


def masks_of(trial: Trial) -> Masks:
    """Simulate a trial again to find who was scheduled and decoded. Storing that would make checkpoints grow."""
    twin = trial.twin_for_the_radio()
    masks = play_masks(twin.engine, trial.round)
    if not _has_repeated(twin, trial):
        raise PluginError(
            f"save_masks replays the radio, and policy={trial.config.policy.name} with channel="
            f"{trial.config.channel.name} did not repeat itself. Draw random numbers from self.rng only."
        )
    return masks


def upload_log_of(trial: Trial) -> UploadLog:
    """The log of all of a trial's uploads. If the trial has not seen every round itself, it is simulated again."""
    if trial.upload_log and trial.upload_log.rounds == trial.round:
        return trial.upload_log
    twin, log = trial.twin_for_the_radio(), UploadLog(trial.config.settings.K)
    for round in range(trial.round):
        log.add(round, twin.engine.play_round())
    has_same_costs = np.allclose(twin.ledger.totals, trial.ledger.totals, rtol=1e-6, atol=0)
    if not (_has_repeated(twin, trial) and has_same_costs):
        raise PluginError(
            f"save_uploads plays this trial again, and policy={trial.config.policy.name} with channel="
            f"{trial.config.channel.name} did not repeat itself. Draw random numbers from self.rng only."
        )
    return log


def recover_costs(trial: Trial) -> None:
    """Give seconds, joules and bits to a trial from release 0.1.0. They stay unknown if its radio does not repeat."""
    twin = trial.twin_for_the_radio()
    costs_by_round = {}
    for round in sorted({trial.round, *(int(row["round"]) for row in trial.rows)}):
        twin.play_until(round)
        costs_by_round[round] = twin.ledger.costs
    if _has_repeated(twin, trial):
        trial.rows = [row | costs_by_round[int(row["round"])] for row in trial.rows]
        vars(trial.ledger).update(vars(twin.ledger))


def _has_repeated(twin: Trial, trial: Trial) -> bool:
    return np.array_equal(twin.ledger.times_decoded, trial.ledger.times_decoded)
