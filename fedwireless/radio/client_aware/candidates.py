"""Policies that hear reports from some candidates, and schedule the best of them."""

from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.radio.policy import Policy, View


@dataclass
class _FromCandidates(Policy):
    candidates: int | None = option(None, "UEs that report in each round, from N to K; null is 2N.", at_least=1)

    @property
    def count(self) -> int:
        return self.candidates or min(2 * self.cell.slots, self.cell.num_ues)

    def start(self) -> None:
        least, most = self.cell.slots, self.cell.num_ues
        if not least <= self.count <= most:
            raise ConfigError(f"policy.candidates={self.count} must be from the {least} UEs of a round to K={most}.")


@saves()
@dataclass
class PowerOfChoice(_FromCandidates):
    """The N largest losses, among candidates drawn in proportion to their samples. After Cho, Wang and Joshi."""

    def select(self, view: View) -> np.ndarray:
        sizes = self.clients.sizes
        candidates = self.rng.choice(len(sizes), self.count, replace=False, p=sizes / sizes.sum())
        by_loss = np.argsort(-self.clients.losses(candidates), kind="stable")
        return candidates[by_loss[: self.cell.slots]]


@saves()
@dataclass
class UpdateNorm(_FromCandidates):
    """The N largest updates, among the candidates of strongest signal. After Amiri, Gündüz, Kulkarni and Poor."""

    def select(self, view: View) -> np.ndarray:
        candidates = np.argsort(-view.signal, kind="stable")[: self.count]
        by_norm = np.argsort(-self.clients.update_norms(candidates), kind="stable")
        return candidates[by_norm[: self.cell.slots]]
