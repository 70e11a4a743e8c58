"""Processors whose energy grows with the square of their speed."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Compute, ConfigError, option


@dataclass
class Cpu(Compute):
    """Each UE has a speed f of its own. c cycles take c/f seconds and capacitance·c·f² joules."""

    min_ghz: float = option(0.5, "Least speed; a trial draws each UE's uniformly.", at_least=1e-9, at_most=1e6)
    max_ghz: float = option(2.0, "Greatest speed.", at_least=1e-9, at_most=1e6)
    capacitance: float = option(1e-28, "Effective switched capacitance, in J/Hz² a cycle.", at_least=0, at_most=1)
    cycles_per_sample: float | None = option(
        None, "Cycles to process one sample; null is the model's arithmetic.", at_least=0, at_most=1e18
    )
    ghz: float | list[float] | None = option(
        None, "One speed for all UEs, or one for each, in place of the draw.", at_least=1e-9, at_most=1e6, per_ue=True
    )
    jitter: float = option(
        0.0, "Each job takes 1 + jitter·Exp(1) times its seconds, for the same joules.", at_least=0, at_most=1e6
    )

    @property
    def _jitter(self) -> float:
        # A subclass from before this option may have a jitter of its own, with another meaning.
        def nearest_class_with(name: str) -> type:
            return next(cls for cls in type(self).__mro__ if name in vars(cls))

        if nearest_class_with("jitter") is not Cpu:
            return 0.0
        if "__dataclass_fields__" in vars(nearest_class_with("__init__")):
            return self.jitter
        return vars(self).get("_given_jitter", 0.0)  # A constructor of its own may have set self.jitter for itself.

    def idle_keys(self) -> dict[str, str]:
        if self.ghz is None:
            return {}
        keys = ("compute.min_ghz", "compute.max_ghz")
        return dict.fromkeys(keys, "with compute.ghz, which gives the speeds. Give only one of them.")

    def __post_init__(self) -> None:
        self._given_jitter = self.jitter
        if self.ghz is None and self.min_ghz > self.max_ghz:
            raise ConfigError(f"compute.min_ghz={self.min_ghz:g} is above compute.max_ghz={self.max_ghz:g}. Set both.")

    def per_sample(self, num_ues: int, model_cycles: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        ghz = rng.uniform(self.min_ghz, self.max_ghz, num_ues) if self.ghz is None else np.full(num_ues, self.ghz)
        hertz = 1e9 * ghz
        cycles = model_cycles if self.cycles_per_sample is None else self.cycles_per_sample
        seconds = cycles / hertz
        joules = self.capacitance * cycles * hertz**2
        return seconds, joules
