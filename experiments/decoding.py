"""Simulated against predicted decoding rates."""

import numpy as np

from experiments.study import Study
from fedwireless import make_radio, style, theory

THETAS = np.arange(-25, 21, 5)
CHANNELS = ((3.8, 0.0), (3.8, 1e-7), (3.0, 0.0), (3.0, 1e-5))  # α and a noise that matters at that α.
POLICIES = ("rs", "rr", "pf", "ns")


def simulated(policy: str, layouts: int, alpha: float, noise: float) -> np.ndarray:
    """Each layout's share of decoded uploads at each threshold. These schedules do not depend on θ."""
    rates = np.empty((layouts, len(THETAS)))
    for trial in range(layouts):
        radio = make_radio(policy=policy, trial=trial, alpha=alpha, noise=noise)
        if policy == "pf":
            radio.run(200)  # The formulas are for PF's steady state.
        masks = radio.run(2 if policy == "ns" else 20)
        rates[trial] = (masks.sinr_db[masks.scheduled, None] > THETAS).mean(axis=0)
    return rates


def decoding_rates(study: Study) -> None:
    """P(decoded | scheduled) in simulation and by both families of formulas."""
    layouts, rows = 5 if study.quick else 4000, []
    with style.figure(study.folder / "decoding_rates", 4, size=(style.PAGE_INCHES, 5)) as panels:
        for axes, (alpha, noise) in zip(panels, CHANNELS, strict=True):
            for policy, look in zip(POLICIES, style.looks(POLICIES), strict=True):
                rates = simulated(policy, layouts, alpha, noise)
                mean, row = rates.mean(axis=0), [f"{alpha:g}", f"{noise:g}", f"`{policy}`"]
                look.update(linestyle="", fillstyle="none")
                axes.plot(THETAS, mean, label=f"{policy}, simulated", **look)
                for family, dashes in (("refined", "-"), ("paper", ":")):
                    predicted = theory.decoding_rate(policy, theta=THETAS, alpha=alpha, noise=noise, family=family)
                    axes.plot(THETAS, predicted, dashes, color=look["color"])
                    row.append(f"{np.abs(predicted - mean).max():.3f}")
                rows.append([*row, f"{rates.std(axis=0).max() / np.sqrt(layouts):.3f}"])
            axes.set(title=f"α = {alpha:g}, noise = {noise:g}", xlabel=style.label("theta"))
            axes.set_ylabel(style.label("decoding_rate"))
        panels[-1].plot([], [], "k-", label="refined formula")
        panels[-1].plot([], [], "k:", label="paper's formula")
    study.table("decoding_rates", ["α", "Noise", "Policy", "`refined`", "`paper`", "Standard error"], rows)
