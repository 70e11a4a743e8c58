"""The paper's three analytical figures, from its own formulas and from the refined ones."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.study import Study
from fedwireless import style, theory

CLASSIC = ("rs", "rr", "pf")


def _draw(axes: Axes, x: np.ndarray, policies: Sequence[str], title: str, **settings: Any) -> None:
    for number, (policy, look) in enumerate(zip(policies, style.looks(policies), strict=True)):
        every = len(x) // 5
        rounds = theory.normalised_rounds(policy, **settings)
        axes.plot(x, rounds, label=policy, markevery=(number * every // len(policies), every), **look)
    axes.set(title=f"{settings['family']}, {title}", ylabel="Normalised rounds")


def rounds_vs_g(study: Study) -> None:
    """Predicted rounds against G = K/N, at a high and a low threshold."""
    groups = np.arange(2, 31, 4 if study.quick else 1)
    with style.figure(study.folder / "rounds_vs_g", 4) as panels:
        for axes, (theta, family) in zip(panels, itertools.product((15, -25), theory.FAMILIES), strict=True):
            _draw(axes, groups, CLASSIC, f"θ = {theta} dB", K=10 * groups, N=10, theta=theta, family=family)
            axes.set_xlabel("G = K/N")


def rounds_vs_theta(study: Study) -> None:
    """Predicted rounds against the threshold, for two local error levels, at G = 20."""
    thetas = np.arange(-25, 21, 5 if study.quick else 1)
    with style.figure(study.folder / "rounds_vs_theta", 4) as panels:
        for axes, (beta, family) in zip(panels, itertools.product((0.05, 0.3), theory.FAMILIES), strict=True):
            _draw(axes, thetas, (*CLASSIC, "ns"), f"β = {beta}", K=200, N=10, theta=thetas, beta=beta, family=family)
            axes.set(xlabel=style.label("theta"), yscale="log", ylim=(1, 1000))


def rounds_vs_n(study: Study) -> None:
    """Predicted rounds against N, in a spectrum where ten subchannels need 0 dB."""
    counts = np.arange(1, 61, 6 if study.quick else 1)
    with style.figure(study.folder / "rounds_vs_n", 2) as panels:
        for axes, family in zip(panels, theory.FAMILIES, strict=True):
            _draw(axes, counts, CLASSIC, "K = 100", N=counts, N_ref=10, theta=0, family=family)
            axes.set(xlabel=style.label("N"), ylim=(0, 60))
