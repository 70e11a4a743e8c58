"""Collects, trial by trial, the decoding rate that the theory predicts for the trial's own layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fedwireless.radio.channels.ppp import PoissonNetwork
from fedwireless.results.prediction import covers_own_layouts
from fedwireless.simulation.trial import Trial
from fedwireless.theory.layouts import Layouts


class Predictor:
    """Trials may be added in any order, and from any thread. It reads their gains, and none of their outcomes."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self._policy, self._trials = config["policy"]["name"], config["trials"]
        self._has_formula = covers_own_layouts(config)
        self._rates: dict[int, float] = {}

    def add(self, trial: Trial) -> None:
        channel, cell = trial.first_cell.radio.channel, trial.first_cell.cell
        if not (self._has_formula and isinstance(channel, PoissonNetwork)):
            return
        gains = channel.layout.gains[None]
        layouts = Layouts(cell.num_ues, gains[:, 0], gains[:, 1:], np.array([channel.layout.far_field]))
        with np.errstate(divide="ignore"):
            log_threshold, log_noise = np.clip(np.log([cell.threshold, cell.noise]), -1e4, 1e4)
        rates = layouts.decoding_rates(self._policy, cell.num_subchannels, log_threshold, log_noise)
        self._rates[trial.index] = rates.mean()

    def decoding_rate(self) -> float | None:
        """The mean over the run's trials, once all are there."""
        if len(self._rates) < self._trials:
            return None
        return float(np.mean([self._rates[index] for index in sorted(self._rates)]))
