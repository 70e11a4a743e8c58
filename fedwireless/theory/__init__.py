"""Decoding probabilities and convergence rates from formulas, with no simulation.

Every function takes the keys of :class:`fedwireless.theory.settings.Setting` as keyword arguments:
``theta`` (dB), ``K``, ``N``, ``alpha``, ``density``, ``noise``, ``N_ref``, ``payload``, ``C``, ``beta``,
``n``, ``epsilon``, ``family``, ``rounds``, ``layouts`` and ``seed``.
Numbers broadcast as NumPy arrays do, and scalars give a scalar.

``family`` chooses the formulas. ``paper`` has the paper's corollaries as printed, and ``refined`` has decoding rates
close to those of a simulation. Both assume an average UE. ``per_ue`` follows each UE of sampled layouts.

>>> round(decoding_rate("pf", theta=0, K=100, N=10, family="paper"), 4)
0.8992
"""

from fedwireless.theory.choices import best_N, fastest_policy
from fedwireless.theory.probabilities import V, Z, decoding_rate, success_probability, ue_decoding_rates
from fedwireless.theory.rounds import (
    high_threshold_rounds,
    low_threshold_rounds,
    normalised_rounds,
    remaining_gap,
    required_rounds,
)
from fedwireless.theory.settings import FAMILIES, POLICIES

__all__ = [
    "FAMILIES",
    "POLICIES",
    "V",
    "Z",
    "best_N",
    "decoding_rate",
    "fastest_policy",
    "high_threshold_rounds",
    "low_threshold_rounds",
    "normalised_rounds",
    "remaining_gap",
    "required_rounds",
    "success_probability",
    "ue_decoding_rates",
]
