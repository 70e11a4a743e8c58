"""The age policy against the others."""

import numpy as np

from experiments.study import Study, curves, first_round
from fedwireless import compare, load_sweep


def _ratio(own: np.ndarray, *rivals: np.ndarray, axis: int = -1) -> np.ndarray:
    return own.mean(axis) / np.min([rival.mean(axis) for rival in rivals], axis=0)


def _cell(rounds: list[np.ndarray], goal: float) -> str:
    """Mean rounds of ``age`` over those of the best rival, with a paired bootstrap interval. Bold is a miss."""
    picks = np.random.default_rng(0).integers(len(rounds[0]), size=(10_000, len(rounds[0])))
    low, high = np.percentile(_ratio(*(own[picks] for own in rounds)), [2.5, 97.5])
    ratio = _ratio(*rounds)
    return ("**{:.2f}**" if ratio > goal else "{:.2f}").format(ratio) + f" ({low:.2f} to {high:.2f})"


def age(study: Study) -> None:
    """Rounds to a fixed accuracy under age, RS, RR, PF and best_channel, on IID and skewed data."""
    results, targets = study.sweep("age"), study.config("age")["targets"]
    frame, head = load_sweep(results), ["θ (dB)"]
    rows = {theta: [f"{theta:g}"] for theta in sorted(set(frame["theta"]))}
    for target in targets:
        compare(results, target=target).draw_against(study.folder / f"age_{target}", "theta", rounds_to_target=True)
        for partition in ("iid", "dirichlet"):
            head.append(f"{target}, `{partition}`")
            for theta, row in rows.items():
                rounds = [
                    first_round(curves(frame, "accuracy", partition=partition, theta=theta, policy=policy) >= target)
                    for policy in ("age", "rs", "rr", "pf")
                ]
                row.append(_cell(rounds, 0.5 if theta == 20 else 1.1))
    study.table("age", head, list(rows.values()))
