"""A verdict on each claim of the paper.

A claim names a range, such as "below 0" for a paired difference. It holds if the whole 95% interval is
inside that range, and does not hold if the whole interval is outside it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from experiments.study import Study, curves, final, first_round
from fedwireless import compare, load_sweep, theory

NEGATIVE, POSITIVE = (-math.inf, 0.0), (0.0, math.inf)


class Finding(NamedTuple):
    """``values`` has a measurement for each trial, and ``claimed`` is the range that the claim implies for it."""

    claim: str
    measure: str
    values: np.ndarray
    claimed: tuple[float, float]
    is_log_ratio: bool = False

    def interval(self) -> np.ndarray:
        """The mean, and the ends of its 95% interval."""
        half_width = stats.t.ppf(0.975, len(self.values) - 1) * stats.sem(self.values)
        return self.values.mean() + np.array([0, -half_width, half_width])

    def verdict(self) -> str:
        (_, low, high), (least, most) = self.interval(), self.claimed
        if least < low and high < most:
            return "holds"
        return "does not hold" if high < least or low > most else "too close to call"

    def figures(self) -> str:
        shown = 10 ** self.interval() if self.is_log_ratio else self.interval()
        return "×" * self.is_log_ratio + "{:.3g} ({:.3g} to {:.3g})".format(*shown)


def _gap_ratio(frame: pd.DataFrame, key: str, first: Any, second: Any, **where: Any) -> np.ndarray:
    gaps = [final(frame, "duality_gap", **{key: value}, **where) for value in (first, second)]
    return np.log10(gaps[0] / gaps[1])


def _policies(study: Study) -> Iterator[Finding]:
    svm, cnn = load_sweep(study.sweep("svm")), load_sweep(study.sweep("cnn"))
    for best, theta, claim in (("pf", 20, "PF is fastest at 20 dB"), ("rr", -25, "RR is fastest at −25 dB")):
        for other in (policy for policy in ("rs", "rr", "pf") if policy != best):
            pair = f"{best.upper()} against {other.upper()}"
            yield Finding(
                claim,
                f"SVM gap, {pair}",
                _gap_ratio(svm, "policy", best, other, theta=theta, algorithm="cocoa"),
                NEGATIVE,
                is_log_ratio=True,
            )
            ours, theirs = (final(cnn, "accuracy", policy=policy, theta=theta) for policy in (best, other))
            yield Finding(claim, f"CNN accuracy, {pair}", ours - theirs, POSITIVE)
    wide = load_sweep(study.sweep("special_cases"))
    for other in ("rs", "pf"):
        ratio = _gap_ratio(wide, "policy", "rr", other, theta=-25)
        measure = f"SVM gap at N = 10, RR against {other.upper()}"
        yield Finding("RR is fastest at −25 dB", measure, ratio, NEGATIVE, is_log_ratio=True)
    for policy, quoted in (("pf", 60), ("rr", 100)):
        for algorithm in ("cocoa_paper", "cocoa", "fedavg"):
            accuracy = curves(svm, "accuracy", policy=policy, theta=20, algorithm=algorithm)
            is_near = accuracy.sub(accuracy.iloc[:, -1], axis=0).abs() <= 0.0105
            steady = first_round(is_near.iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1])
            claim = f"At 20 dB the SVM is steady after {quoted} rounds of {policy.upper()} (±25%)"
            yield Finding(claim, f"Steady round, `{algorithm}`", steady, (0.75 * quoted, 1.25 * quoted))
    for policy, quoted_accuracy in (("pf", 0.94), ("rr", 0.5)):
        claim = f"At 20 dB the CNN ends at {quoted_accuracy} with {policy.upper()} (±0.05)"
        accuracies = final(cnn, "accuracy", policy=policy, theta=20)
        yield Finding(claim, "Accuracy", accuracies, (quoted_accuracy - 0.05, quoted_accuracy + 0.05))


def _algorithms(study: Study) -> Iterator[Finding]:
    frame = load_sweep(study.sweep("algorithms"))
    frame = frame[frame["algorithm.eta_over"] != "K"]
    for name, claim in (
        ("cocoa_paper", "Algorithm 2 as printed beats Algorithm 1"),
        ("cocoa", "Algorithm 2 as `cocoa` beats Algorithm 1"),
    ):
        for metric, claimed in (("objective", NEGATIVE), ("accuracy", POSITIVE)):
            difference = final(frame, metric, algorithm=name) - final(frame, metric, algorithm="fedavg")
            yield Finding(claim, f"{metric.capitalize()}, against `fedavg`", difference, claimed)


def _special_cases(study: Study) -> Iterator[Finding]:
    frame = load_sweep(study.sweep("special_cases"))
    yield Finding(
        "No scheduling wins at −25 dB",
        "Gap, NS against RR",
        _gap_ratio(frame, "policy", "ns", "rr", theta=-25),
        NEGATIVE,
        is_log_ratio=True,
    )
    for policy, claim in (("one_shot", "One-shot is slower than RS"), ("multi_round", "Multi-round is slower than RS")):
        for theta in (0, 20):
            yield Finding(
                claim,
                f"Gap at {theta} dB",
                _gap_ratio(frame, "policy", policy, "rs", theta=theta),
                POSITIVE,
                is_log_ratio=True,
            )
    frame = load_sweep(study.sweep("compression"))
    for name, text in (("quantise", "4 bits"), ("topk", "top 10%")):
        ratio = _gap_ratio(frame, "compression", name, "none")
        yield Finding(
            "Compression speeds up learning", f"Gap at 10 dB, {text} against none", ratio, NEGATIVE, is_log_ratio=True
        )


def _sizes(study: Study) -> Iterator[Finding]:
    frame = load_sweep(study.sweep("growth"))
    counts = sorted(set(frame["K"]))
    rounds = [first_round(curves(frame, "duality_gap", K=count) <= 0.01) for count in counts]
    slopes = np.polyfit(np.log(counts), np.log(rounds), 1)[0]
    yield Finding(
        "Rounds grow about linearly with K (±0.2)", "Exponent of K in the rounds to a gap of 0.01", slopes, (0.8, 1.2)
    )

    results = study.sweep("subchannels")
    compare(results, metric="duality_gap").draw_against(study.folder / "gap_vs_n", "N")
    frame = load_sweep(results)
    counts = sorted(set(frame["N"]))
    for policy in ("rs", "rr", "pf"):
        best = min(
            counts[1:-1], key=lambda n: np.log(final(frame, "duality_gap", policy=policy, N=n, seed=1000)).mean()
        )
        for end in (counts[0], counts[-1]):
            ratio = _gap_ratio(frame, "N", best, end, policy=policy, seed=0)
            measure = f"Gap, {policy.upper()}, N = {best} against {end}"
            yield Finding("The best N is neither 1 nor K", measure, ratio, NEGATIVE, is_log_ratio=True)
    for policy in ("rs", "rr", "pf"):
        predicted = theory.best_N(policy, theta=0, N_ref=10, family="paper")
        nearest = min(counts, key=lambda count: abs(math.log(count / predicted)))
        ratio = _gap_ratio(frame, "N", nearest, counts[0], policy=policy, seed=0)
        measure = f"Gap, {policy.upper()}, N = {nearest} (predicted {predicted}) against {counts[0]}"
        yield Finding("An N near the predicted best beats N = 1", measure, ratio, NEGATIVE, is_log_ratio=True)


def claims(study: Study) -> None:
    """The table of claims, with the further sweeps that it needs."""
    rows, previous = [], ""
    for finding in (one for part in (_policies, _algorithms, _special_cases, _sizes) for one in part(study)):
        claim, previous = "" if finding.claim == previous else finding.claim, finding.claim
        rows.append([claim, finding.measure, finding.figures(), finding.verdict()])
    study.table("claims", ["Claim", "Measured", "Mean (95% CI)", "Verdict"], rows)
