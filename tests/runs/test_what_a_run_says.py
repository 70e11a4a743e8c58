"""A run names the true cause, and says what its figures leave out."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch

import fedwireless
from fedwireless.results.statistics import mean_interval
from fedwireless.results.summary import report
from fedwireless.simulation.stopping import Limits


def said(result):
    return " ".join(result.summary["notes"] + result.summary["warnings"])


def test_trials_without_a_value_are_counted_in_the_run_and_in_a_comparison(tiny):
    class Patchy(fedwireless.Algorithm):
        sgd = fedwireless.LocalSgd()

        def combine_updates(self, updates):
            self.weights += updates.sum()

        def metrics(self):
            return {"patchy": 1.0 if self.task.key % 2 else math.nan}

    result = fedwireless.run(**tiny | {"trials": 6}, algorithm=Patchy)
    missing = np.isnan(result.final("patchy")).sum()
    assert f"patchy has no finite value at the end of {missing} of 6 trials" in said(result)
    assert f"Left out of the final mean: {missing} of 6 trials" in str(fedwireless.compare(result, metric="patchy"))


@pytest.mark.release
@pytest.mark.parametrize("watts", [1e-200, 1e-311])
def test_a_huge_figure_leaves_a_folder_that_loads_and_resumes(tiny, watts):
    battery = {"name": "finite", "joules": 1e-5, "harvest_watts": watts}
    result = fedwireless.run(**tiny | {"trials": 2, "plot": True}, battery=battery, folder="run")
    assert result.final("seconds").min() > 1e190 and "seconds" in report(result)
    assert json.loads(Path("run/summary.json").read_text())["status"] == "complete"
    assert fedwireless.run(resume="run", rounds=tiny["rounds"] + 5).status == "complete"


def test_the_interval_of_huge_values_is_that_of_small_ones_scaled():
    np.testing.assert_allclose(mean_interval([1e300, 2e300, 4e300]), 1e300 * np.array(mean_interval([1, 2, 4])))


@pytest.mark.parametrize(
    ("first", "last", "status", "warns"),
    [
        (-1, -3, "complete", False),
        (-1, -0.5, "complete", False),
        (-1, 0.5, "complete", True),
        (-1, -1e9, "diverged", True),
        (-1e7, -2e7, "complete", False),
        (-1e7, 1e8, "complete", True),
        (1, 1.9, "complete", False),
        (1, 2.1, "complete", True),
    ],
)
def test_divergence_is_judged_at_either_sign(tiny, first, last, status, warns):
    class Scripted(fedwireless.Algorithm):
        sgd = fedwireless.LocalSgd()

        def step(self, decoded):
            pass

        def metrics(self):
            return super().metrics() | {"objective": last if self.aggregation else first}

    result = fedwireless.run(**tiny, algorithm=Scripted)
    assert (result.status, "diverg" in said(result)) == (status, warns)


@pytest.mark.parametrize("keys", [{"regulariser": "l1"}, {"xi": 0}], ids=str)
def test_the_default_algorithm_suits_the_other_parts(tiny, keys):
    with pytest.warns(UserWarning, match="trains by fedavg, not cocoa"):
        assert fedwireless.run(**tiny | keys).config["algorithm"]["name"] == "fedavg"
    with pytest.raises(fedwireless.ConfigError, match="works in the dual"):
        fedwireless.run(**tiny | keys, algorithm="cocoa")


def test_theta_is_not_blamed_for_trials_in_which_nobody_sent(tiny):
    class Deaf(fedwireless.Downlink):
        def start(self):
            self.is_heard = self.rng.random() < 0.5

        def broadcast(self, bits):
            return fedwireless.Broadcast(0.1, np.full(self.cell.num_ues, self.is_heard))

    result = fedwireless.run(**tiny | {"trials": 6, "theta": -30}, downlink=Deaf)
    silent = (result.final("scheduled") == 0).sum()
    assert f"in {silent} of 6 trials: no UE was available" in said(result)
    assert "misses the broadcast" in said(result) and "theta" not in said(result)


def test_absent_ues_that_hold_every_job_are_named(tiny):
    keys = {"aggregation": {"name": "buffered", "concurrency": 1}, "availability": {"name": "random", "p": 0}}
    assert "aggregation.concurrency" in said(fedwireless.run(**tiny | keys, algorithm="fedavg"))


def test_a_run_that_met_its_stop_at_once_is_not_said_to_lack_metrics(tiny):
    with pytest.raises(fedwireless.FedWirelessError, match="met its stop at round 0"):
        fedwireless.compare(fedwireless.run(**tiny, stop={"accuracy": 0.01}))


@pytest.mark.parametrize("keys", [{"algorithm": "fedvarp"}, {"algorithm": "fedavg", "compression": "topk"}], ids=str)
def test_the_limit_on_state_for_each_ue_counts_all_cells(keys):
    with pytest.raises(fedwireless.ConfigError, match="76,000 UEs"):
        fedwireless.run(**keys, model="logreg", cells=19, K=4000, rounds=1, trials=1, data={"samples_per_ue": 1})


def test_patience_is_its_definition_whatever_rows_it_has_seen():
    rule, rng = Limits(patience=3), np.random.default_rng(0)
    for _ in range(20):
        losses = rng.integers(6, size=12).tolist()
        rows = [{"validation_loss": loss} for loss in losses]
        for count in (*range(1, 13), 5, 9):
            expected = count > 3 and min(losses[count - 3 : count]) >= min(losses[: count - 3])
            assert bool(rule.reason(rows[:count])) == expected


@pytest.mark.parametrize("cells", [1, 2])
def test_the_clock_moves_on_if_those_who_are_there_lack_only_charge(tiny, cells):
    class FirstNever(fedwireless.Availability):
        def available(self, round, seconds):
            return np.arange(self.num_ues) > 0

    class OneJoule(fedwireless.Compute):
        def per_sample(self, num_ues, model_cycles, rng):
            return np.zeros(num_ues), np.full(num_ues, 0.2)  # For five steps.

    keys = {"K": 2, "N": 1, "rounds": 5, "eval_every": 1, "trials": 1, "channel": "ideal", "bandwidth": 1e14}
    keys |= {"battery": {"name": "finite", "joules": 1, "harvest_watts": 0.1, "restart": 1}, "cells": cells}
    result = fedwireless.run(**tiny | keys, algorithm="fedavg", availability=FirstNever, compute=OneJoule)
    np.testing.assert_allclose(result.metrics["seconds"], [0, 0, 10, 10, 20, 20], atol=1e-6)
    assert result.metrics["scheduled"].tolist() == [cells * count for count in (0, 1, 1, 2, 2, 3)]


def test_statistics_under_a_buffer_are_the_plain_mean_however_stale(tiny):
    seen = []

    class Watching(fedwireless.Algorithm):
        sgd = fedwireless.LocalSgd(batch_size=2, steps=1)

        def train_ues(self, ues, weights, round):
            models = super().train_ues(ues, weights, round)
            self.statistics += [*models[:, self.task.num_trainable :]]
            return models

        def start(self):
            self.statistics = []

        def combine_updates(self, updates):
            self.start()
            trainable = self.task.num_trainable
            self.weights[:trainable] += updates.sum()
            seen.append(updates.staleness.max())
            np.testing.assert_allclose(self.weights[trainable:], np.mean(self.statistics, axis=0), 1e-5, 1e-6)

    def network():
        return torch.nn.Sequential(torch.nn.BatchNorm1d(2), torch.nn.Linear(2, 2))

    data = (np.random.default_rng(0).normal(size=(90, 2)), np.arange(90) % 2)
    keys = {"data": data, "data.samples_per_ue": 4, "trials": 1, "fast": False, "aggregation": "buffered"}
    fedwireless.run(**tiny | keys, algorithm=Watching, model=network())
    assert max(seen) > 0


def test_an_algorithms_column_replaces_none_of_the_engines(tiny):
    class Clashing(fedwireless.Algorithm):
        sgd = fedwireless.LocalSgd()

        def combine_updates(self, updates):
            self.weights += updates.sum()

        def metrics(self):
            return {"round": -1, "bits": -2}

    result = fedwireless.run(**tiny, algorithm=Clashing)
    assert (result.final("round") == 20).all() and (result.final("bits") > 0).all()
    assert (result.final("algorithm_bits") == -2).all() and "bits is called algorithm_bits" in said(result)
