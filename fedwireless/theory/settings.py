"""The keys that the theory takes: their defaults, their checks and their broadcasting."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from fedwireless.core import options, spectrum
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option

FAMILIES = ("paper", "refined")
"""The families of formulas that assume an average UE. The third family, ``per_ue``, does not."""

POLICIES = ("rs", "rr", "pf", "ns", "one_shot", "multi_round")
"""The scheduling policies that have formulas."""

# The paper's formula for PF subtracts log-gamma values of size K·log K, which leaves seven digits at this K.
MAX_UES = 10_000_000
MAX_SAMPLED_ALPHA = 10  # The limit for per_ue, as in a simulation. Its grid of gains grows with alpha.


@dataclasses.dataclass(frozen=True)
class Setting:
    """One operating point at which the formulas are evaluated. The fields are named as the config keys."""

    theta: float = option(0.0, "SINR threshold in dB, for a full update on one of N_ref subchannels.")
    K: int = option(100, "UEs in a cell.", at_least=1, at_most=MAX_UES)
    N: int = option(10, "Subchannels, at most K.", at_least=1)
    alpha: float = option(3.8, "Path loss exponent, no unit.", above=2, at_most=100)
    density: float = option(1e-4, "APs per square metre.", above=0)
    noise: float = option(
        0.0, "Noise on one of N_ref subchannels over transmit power; linear, distances in metres.", at_least=0
    )
    N_ref: int | None = option(None, "Subchannels at which theta and noise hold; null means N.", at_least=1)
    payload: float = option(1.0, "Size of an upload, as a fraction of a full-precision update.", above=0)
    C: int = option(2, "Rounds for each aggregation under multi_round.", at_least=1)
    beta: float = option(0.05, "Local error level: the fraction of a subproblem left unsolved.", above=0, below=1)
    n: int = option(500, "Training samples in the cell.", at_least=1)
    epsilon: float = option(1e-3, "Duality gap to reach, in the objective's unit; less than n.", above=0)
    family: Literal["paper", "refined", "per_ue"] = option(
        "refined", "Formulas: paper (as printed), refined (close to simulation) or per_ue (each UE on its own)."
    )
    rounds: int = option(300, "Length of the training for which per_ue picks N and the policy.", at_least=1)
    layouts: int = option(300, "Layouts that per_ue samples.", at_least=1, at_most=5000)
    seed: int = option(0, "Seed of the layouts that per_ue samples.", at_least=0)

    def __post_init__(self) -> None:
        if self.N > self.K:
            raise ConfigError(f"N={self.N} is not allowed: N must be at most K={self.K}. Lower N or raise K.")
        if self.epsilon >= self.n:
            raise ConfigError(f"epsilon={self.epsilon} is not allowed: epsilon must be below n={self.n}.")
        if self.family == "per_ue" and self.alpha > MAX_SAMPLED_ALPHA:
            raise ConfigError(
                f"alpha={self.alpha:g} is not allowed: family=per_ue needs alpha at most {MAX_SAMPLED_ALPHA}. "
                "Use family=refined."
            )

    def log_threshold_and_noise(self, subchannels: int) -> tuple[float, float]:
        """Return the natural logs of a subchannel's linear threshold and noise, if the band has ``subchannels``.

        The log of no noise is −inf. The log of the threshold is kept within ±10⁴, and so finite.
        """
        share = subchannels / (self.N_ref or self.N)
        with np.errstate(divide="ignore"):
            log_threshold = float(np.log(spectrum.threshold(self.theta, share, self.payload)))
        log_noise = math.log(self.noise) - math.log(share) if self.noise else -math.inf
        return min(max(log_threshold, -1e4), 1e4), log_noise


def check_policy(policy: str) -> None:
    """Refuse a policy that has no formula."""
    if not isinstance(policy, str) or policy not in POLICIES:
        raise options.unknown("policy", str(policy), POLICIES)


def evaluate(formula: Callable[[Setting], Any], settings: Mapping[str, Any]) -> Any:
    """Check ``settings``, and call ``formula`` at each point of their broadcast shape.

    Returns:
        An array of that shape, or the formula's one result if all settings are scalars.
    """
    arrays = {}
    others = {}
    for key, value in settings.items():
        array = _as_checked_array(key, value)
        if array is None:
            others[key] = value
        else:
            arrays[key] = array
    fixed = options.checked(Setting, others)

    try:
        points = np.broadcast(*arrays.values(), 0, 0)  # With the zeros, each point is a tuple even without arrays.
    except ValueError:
        shapes = ", ".join(f"{key} has shape {array.shape}" for key, array in arrays.items() if array.ndim)
        raise ConfigError(f"The arrays must broadcast to one shape, but {shapes}.") from None

    results = []
    for point in points:
        varied = {key: value.item() for key, value in zip(arrays, point, strict=False)}
        results.append(formula(Setting(**(fixed | varied))))
    return np.reshape(results, points.shape) if points.shape else results[0]


def _as_checked_array(key: str, value: Any) -> np.ndarray | None:
    """Check ``value`` and convert it to an array of the key's type. Return None if it is not made of numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if array.dtype.kind not in "iuf":
        return None
    if not array.size:
        return array
    # An array is valid if its extremes are, and one of its values that are not whole numbers.
    not_whole = array[array != np.floor(array)]
    for sample in (array.min(), array.max(), *not_whole[:1]):
        converted = options.checked(Setting, {key: sample.item()})[key]
    return array.astype(type(converted))
