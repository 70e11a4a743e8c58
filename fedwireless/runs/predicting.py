"""Collects, trial by trial, the decoding rate that the theory predicts for the trial's own layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fedwireless.radio.channels.ppp import PoissonNetwork
from fedwireless.results.prediction import covers_own_layouts
from fedwireless.simulation.trial import Trial
from fedwireless.theory.layouts import Layouts


class Predictor:
    """Applies the theory to each trial's path gains, and never looks at its outcomes. Trials may come in any order."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self._policy = config["policy"]["name"]
        self._trials = config["trials"]
        self._has_formula = covers_own_layouts(config)
        self._rates: dict[int, float] = {}

    def add(self, trial: Trial) -> None:
        """Predict the decoding rate of ``trial``, if the theory covers its settings."""
        channel, cell = trial.first_cell.radio.channel, trial.first_cell.constants
        if not (self._has_formula and isinstance(channel, PoissonNetwork)):
            return
        gains = channel.layout.gains[None]
        layouts = Layouts(cell.num_ues, gains[:, 0], gains[:, 1:], np.array([channel.layout.far_field]))
        with np.errstate(divide="ignore"):
            log_threshold, log_noise = np.clip(np.log([cell.threshold, cell.noise]), -1e4, 1e4)
        rates = layouts.decoding_rates(self._policy, cell.num_subchannels, log_threshold, log_noise)
        self._rates[trial.index] = rates.mean()

    def decoding_rate(self) -> float | None:
        """The mean prediction over the run's trials, or None unless each has one."""
        if len(self._rates) < self._trials:
            return None
        return float(np.mean([self._rates[index] for index in sorted(self._rates)]))
