"""What a trial does not keep, found by playing its radio again. The model learns only if the radio asks it."""

import math
from functools import partial

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.radio.masks import Masks
from fedwireless.radio.meter import COSTS
from fedwireless.simulation.round import learn, play_round
from fedwireless.simulation.trial import Trial


def masks_of(trial: Trial) -> Masks:
    """So neither the round loop nor a checkpoint grows with the rounds."""
    twin = trial.twin()
    masks = twin.radio.run(trial.radio.round, None if twin.radio.schedules_blocks else partial(learn, twin.learner))
    if not _has_repeated(twin, trial):
        raise PluginError(
            f"save_masks replays the radio, and policy={trial.config.policy.name} with channel="
            f"{trial.config.channel.name} did not repeat itself. Draw random numbers from self.rng only."
        )
    return masks


def recover_costs(trial: Trial) -> None:
    """Give seconds, joules and bits to a trial from release 0.1.0. They stay unknown if its radio does not repeat."""
    twin, costs = trial.twin(), {}
    radio = twin.radio
    for stop in sorted({trial.radio.round, *(int(row["round"]) for row in trial.rows)}):
        while radio.round < stop:
            if radio.schedules_blocks:
                radio.transmit(min(radio.largest_block, stop - radio.round))
            else:
                play_round(radio, twin.learner)
        costs[stop] = radio.costs
    if _has_repeated(twin, trial):
        trial.rows = [row | costs[int(row["round"])] for row in trial.rows]
        trial.radio.meter.totals = radio.meter.totals
    else:
        trial.radio.meter.totals = np.full(len(COSTS), math.nan)


def _has_repeated(twin: Trial, trial: Trial) -> bool:
    return np.array_equal(twin.radio.times_decoded, trial.radio.times_decoded)
