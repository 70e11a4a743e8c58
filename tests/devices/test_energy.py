"""Batteries, processor speeds and each UE's joules, worked by hand."""

from pathlib import Path

import numpy as np
import pytest
from helpers import rounds_of

import fedwireless
from fedwireless import Grant, Simulation

pytestmark = pytest.mark.filterwarnings("ignore:power_dbm has no effect")


def test_each_ue_sends_three_times_on_two_and_a_half_joules(by_the_second):
    keys = by_the_second | {"battery": {"name": "finite", "joules": 2.5}, "eval_every": 10}
    result = fedwireless.run(**keys, trials=2, folder="run")
    assert result.metrics["round"].tolist() == [0, 3, 0, 3] and result.status == "complete"
    assert fedwireless.load_run("run").per_ue["joules"].tolist() == pytest.approx([3] * 6)
    assert Path("run/timeline.png").exists()
    np.testing.assert_equal(fedwireless.run(resume="run", rounds=50, plot=False).metrics, result.metrics)


def test_a_drained_ue_returns_at_its_restart_and_a_full_battery_takes_no_more(by_the_second):
    battery = {"name": "finite", "joules": [1.5, 100], "harvest_watts": 0.1, "restart": 0.4}
    simulation, seen = Simulation(**by_the_second | {"K": 2, "N": 2}, battery=battery), []
    for _ in range(4):
        simulation.observe()
        simulation.act([0])
        seen.append(simulation.clients.charge)
    np.testing.assert_allclose(seen, [[0.6, 100], [-0.3, 100], [-0.3, 100], [-0.3, 100]])

    alone = by_the_second | {"K": 1, "N": 1, "rounds": 4, "battery": battery | {"joules": 1.5}}
    assert [outcome.seconds for _, outcome in rounds_of(**alone)] == pytest.approx([1, 1, 9 + 1, 9 + 1])


def test_a_granted_speed_trades_seconds_for_joules(by_the_second):
    compute = {"name": "cpu", "ghz": [1, 2, 4], "cycles_per_sample": 2e8}  # Five steps make 10⁹ cycles.
    simulation = Simulation(**by_the_second | {"compute": compute})
    simulation.observe()
    outcome = simulation.act(Grant([0, 1], speed=[0.8, 0.25]))
    assert outcome.seconds == pytest.approx(0.5 / 0.25 + 1)
    assert simulation.clients.joules == pytest.approx([1 + 0.1 * 0.64, 1 + 0.4 / 16, 0])


def test_label_counts_are_those_of_the_partition(blobs):
    class ByClass(fedwireless.Partition):
        def split(self, dataset, num_ues, samples_per_ue, rng):
            return fedwireless.Shares.from_sizes(np.argsort(dataset.y_train), [25, 35])

    counts = Simulation(data=blobs[3], K=2, N=1, partition=ByClass).clients.label_counts
    assert counts.tolist() == [[20, 5, 0], [0, 15, 20]]
    with pytest.raises(fedwireless.FedWirelessError, match="not classes"):
        _ = Simulation(data=blobs[None], K=2, N=1, model="linreg").clients.label_counts


def test_everyones_computing_is_spread_over_the_period_and_never_refunded(by_the_second):
    compute = {"name": "cpu", "ghz": 1, "cycles_per_sample": 1e7}  # 15 samples in 10 passes take 1.5 s and 0.15 J.
    keys = by_the_second | {"K": 4, "N": 1, "algorithm": "cocoa_paper", "compute": compute}
    keys["policy"] = {"name": "multi_round", "C": 3}
    assert [outcome.joules for _, outcome in rounds_of(**keys)] == pytest.approx([1 + 4 * 0.15 / 3] * 10)
    cut = rounds_of(**keys, uplink={"name": "rate", "deadline": 0.3})  # The scheduled UE stops after a fifth.
    assert [outcome.joules for _, outcome in cut] == pytest.approx([(3 + 0.2) * 0.15 / 3] * 10)


def test_the_joules_of_the_known_case_never_fall():
    result = fedwireless.run(
        **{"algorithm": "cocoa_paper", "policy": {"name": "multi_round", "C": 4}, "channel": "cell", "K": 8, "N": 2},
        **{"uplink": {"name": "rate", "deadline": 0.05}, "compute.cycles_per_sample": 1e7, "partition": "quantity"},
        **{"eval_every": 1, "rounds": 24, "trials": 4},
    )
    assert (result.frame().groupby("trial")["joules"].diff().dropna() > 0).all()


def test_the_slowest_report_counts_and_its_share_is_told(by_the_second):
    compute = {"name": "cpu", "ghz": [1, 2, 4], "cycles_per_sample": 1e8}  # A loss takes 2, 1 and 0.5 s.
    keys = by_the_second | {"compute": compute, "policy": "power_of_choice"}
    result = fedwireless.run(**keys, trials=1)
    assert result.final("seconds") == pytest.approx(10 * (2 + 0.5 + 1))
    assert result.summary["report_share"] == pytest.approx(2 / 3.5)
