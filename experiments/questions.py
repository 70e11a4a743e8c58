"""The paper's claims as measurements: the runs that each needs, and its value in each trial."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments import verdicts
from experiments.study import Settings, curves_of, first_round, preset
from experiments.verdicts import LARGER, MORE_ACCURATE, SMALLER, Scale
from fedwireless import Result, theory

FORMS: dict[str, Any] = {
    "printed": "cocoa_paper",
    "fixed": "cocoa",
    "search": {"name": "cocoa", "damping": "search"},
    "fedavg": "fedavg",
}
DUAL = ("printed", "fixed", "search")
CLASSIC = ("rs", "rr", "pf")
ROUND = 100  # Where speed is judged. By round 1,000, the gap under search is rounding error.
_SHORT = {"rounds": ROUND, "eval_every": ROUND}
_OPTIMUM = {"channel": "ideal", "algorithm": FORMS["search"], "rounds": 600, "eval_every": 600}


class Question(NamedTuple):
    """``measure`` takes the results of ``runs``, and gives a value for each trial that they all have."""

    claim: str
    case: str
    form: str
    runs: list[Settings]
    measure: Callable[..., np.ndarray]
    scale: Scale


def svm_run(form: str, policy: str, theta: int) -> Settings:
    return preset("svm") | {"algorithm": FORMS[form], "policy": policy, "theta": theta}


def cnn_run(policy: str, theta: int) -> Settings:
    """An evaluation costs as much as 30 rounds. At −25 dB a round costs ten times as much as at 20 dB."""
    if theta == 20:
        return preset("cnn_high") | {"policy": policy, "eval_every": 100}
    return preset("cnn_low") | {"policy": policy, "rounds": ROUND, "eval_every": 25}


def algorithm_run(algorithm: Any) -> Settings:
    return preset("algorithms") | {"algorithm": algorithm}


def subchannel_run(form: str, policy: str, count: int) -> Settings:
    settings = preset("subchannels")
    return settings | {"algorithm": FORMS[form], "policy": policy, "N": count, "eval_every": settings["rounds"]}


def _short_run(form: str, name: str, **settings: Any) -> Settings:
    return preset(name) | _SHORT | {"algorithm": FORMS[form]} | settings


def _paired(*columns: np.ndarray) -> list[np.ndarray]:
    count = min(map(len, columns))
    return [column[:count] for column in columns]


def _at(result: Result, metric: str, round: int) -> np.ndarray:
    return curves_of(result, metric)[min(round, result.config["rounds"])].to_numpy()  # A quick run is shorter.


def _gap_ratio(round: int, *pair: Result) -> np.ndarray:
    first, second = _paired(*(_at(result, "duality_gap", round) for result in pair))
    return np.log(first / second)


def _excess_ratio(round: int, first: Result, second: Result, solved: Result) -> np.ndarray:
    """Of P(w) − P*. The dual objective of a run that has converged on the same samples stands for P*."""
    optimum = solved.final("objective") - solved.final("duality_gap")
    ours, theirs, optimum = _paired(_at(first, "objective", round), _at(second, "objective", round), optimum)
    return np.log((ours - optimum) / (theirs - optimum))


def _accuracy_gain(round: int, *pair: Result) -> np.ndarray:
    first, second = _paired(*(_at(result, "accuracy", round) for result in pair))
    return first - second


def _steady_round(result: Result) -> np.ndarray:
    accuracy = curves_of(result, "accuracy")
    is_near = accuracy.sub(accuracy.iloc[:, -1], axis=0).abs() <= 0.0105
    return first_round(is_near.iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1])


def _exponent(*results: Result) -> np.ndarray:
    rounds = _paired(*(first_round(curves_of(result, "duality_gap") <= 0.01) for result in results))
    return np.polyfit(np.log([result.config["K"] for result in results]), np.log(rounds), 1)[0]


def _race(claim: str, case: str, form: str, pair: list[Settings], scale: Scale, round: int = ROUND) -> Question:
    """FedAvg has no gap, and that of the printed form measures how far a has run ahead of the model."""
    if form in ("fixed", "search"):
        return Question(claim, case, form, pair, functools.partial(_gap_ratio, round), scale)
    return Question(claim, case, form, [*pair, _OPTIMUM], functools.partial(_excess_ratio, round), scale)


def _policies() -> Iterator[Question]:
    for best, theta, claim in (("pf", 20, "PF is fastest at 20 dB"), ("rr", -25, "RR is fastest at −25 dB")):
        for other in (policy for policy in CLASSIC if policy != best):
            against = f"against {other.upper()}"
            for form in FORMS:
                pair = [svm_run(form, policy, theta) for policy in (best, other)]
                yield _race(claim, f"SVM, {against}", form, pair, SMALLER)
            for form in DUAL if best == "rr" else ():
                pair = [_short_run(form, "special_cases", policy=policy, theta=theta) for policy in (best, other)]
                yield _race(claim, f"SVM at N = 10, {against}", form, pair, SMALLER)
            pair = [cnn_run(policy, theta) for policy in (best, other)]
            gain = functools.partial(_accuracy_gain, pair[0]["rounds"])
            yield Question(claim, f"CNN accuracy, {against}", "fedavg", pair, gain, MORE_ACCURATE)


def _quoted() -> Iterator[Question]:
    for policy, rounds in (("pf", 60), ("rr", 100)):
        claim, case = "At 20 dB the SVM is steady after", f"{rounds} rounds of {policy.upper()}"
        scale = Scale("at", verdicts.QUOTED_ROUNDS * rounds, rounds)
        for form in FORMS:
            yield Question(claim, case, form, [svm_run(form, policy, 20)], _steady_round, scale)
    for policy, accuracy in (("pf", 0.94), ("rr", 0.5)):
        claim, case = "At 20 dB the CNN ends at", f"{accuracy} with {policy.upper()}"
        scale = Scale("at", verdicts.QUOTED_ACCURACY, accuracy)
        yield Question(claim, case, "fedavg", [cnn_run(policy, 20)], Result.final, scale)


def _algorithms() -> Iterator[Question]:
    claim = "Algorithm 2 beats Algorithm 1"
    for form in DUAL:
        pair = [algorithm_run(FORMS[form]), algorithm_run("fedavg")]
        yield Question(claim, "P − P*", form, [*pair, _OPTIMUM], functools.partial(_excess_ratio, ROUND), SMALLER)
        yield Question(claim, "Accuracy", form, pair, functools.partial(_accuracy_gain, ROUND), MORE_ACCURATE)


def _special_cases() -> Iterator[Question]:
    slower = {
        "One-shot is slower than RS": "one_shot",
        "Multi-round is slower than RS": {"name": "multi_round", "C": 5},
    }
    for form in DUAL:
        pair = [_short_run(form, "special_cases", policy=policy, theta=-25) for policy in ("ns", "rr")]
        yield _race("No scheduling wins at −25 dB", "Against RR", form, pair, SMALLER)
        for claim, special in slower.items():
            for theta in (0, 20):
                pair = [_short_run(form, "special_cases", policy=policy, theta=theta) for policy in (special, "rs")]
                yield _race(claim, f"At {theta} dB", form, pair, LARGER)
    for form in ("printed", "fixed"):  # Search refuses compression.
        for name, case in (("quantise", "4 bits"), ("topk", "Top 10%")):
            pair = [_short_run(form, "compression", compression=choice) for choice in (name, "none")]
            yield _race("Compression speeds up learning at 10 dB", case, form, pair, SMALLER)


def _sizes() -> Iterator[Question]:
    for form in ("fixed", "search"):  # The printed form reaches no small gap.
        common = {"algorithm": FORMS[form], "theta": -25, "rounds": 600, "eval_every": 5}
        runs = [common | {"K": count, "data.samples_per_ue": 2000 // count} for count in (50, 100, 200, 400)]
        scale = Scale("at", verdicts.EXPONENT, 1.0)
        yield Question("Rounds grow linearly with K", "Exponent", form, runs, _exponent, scale)
    for policy in CLASSIC:
        advised = int(theory.best_N(policy, theta=0, N_ref=10, family="paper"))
        between, formulas = "The best N is neither 1 nor K", "The N that its formulas advise beats N = 1"
        for claim, counts in ((between, (5, 1)), (between, (5, 100)), (formulas, (advised, 1))):
            case = f"{policy.upper()}, {counts[0]} against {counts[1]}"
            for form in DUAL:
                pair = [subchannel_run(form, policy, count) for count in counts]
                yield _race(claim, case, form, pair, SMALLER, pair[0]["rounds"])


@functools.cache
def questions() -> list[Question]:
    return [one for part in (_policies, _quoted, _algorithms, _special_cases, _sizes) for one in part()]
