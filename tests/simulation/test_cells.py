"""Several cells that train, against reference values, the geometry and plain loops."""

from pathlib import Path

import numpy as np
import plugins
import pytest
from helpers import assert_mean, finish, make_trial
from scipy.integrate import dblquad

import fedwireless
from fedwireless import FedWirelessError
from fedwireless.core.geometry import far_field
from fedwireless.simulation.assembly import load_data
from fedwireless.simulation.config import configure
from fedwireless.simulation.masks import play_masks
from fedwireless.simulation.trial import Trial


@pytest.fixture
def keys(tiny):
    return tiny | {"cells": 3, "K": 4, "N": 2, "algorithm": "fedavg", "trials": 1}


@pytest.mark.parametrize(
    ("policy", "expected"), [("rs", [0.530, 0.223, 0.074]), ("best_channel", [0.955, 0.773, 0.343])]
)
@pytest.mark.release
def test_the_decoding_rates_of_seven_cells(blobs, policy, expected):
    config = configure({"cells": 7, "K": 30, "N": 5, "policy": policy, "data": blobs[2] | {"samples_per_ue": 1}})
    data, rates = load_data(config.new_parts()), []
    for index in range(70):
        masks = play_masks(Trial(config, *data, index).engine, 4)
        rates.append((masks.sinr_db[masks.scheduled][:, None] > [0, 10, 20]).mean(axis=0))
    assert_mean(rates, expected, slack=0.003)


def test_the_far_field_off_the_centre_is_its_integral():
    def power(angle, radius):
        return radius * (radius**2 + 0.25 - radius * np.cos(angle)) ** -1.9

    assert far_field(1, 1, 3.8, 0.5) == pytest.approx(dblquad(power, 1, np.inf, 0, 2 * np.pi)[0], rel=1e-6)


def test_the_interferer_is_the_scheduled_ue_at_its_power_on_a_random_subchannel(keys):
    class OneUe(fedwireless.Policy):
        def select(self, view):
            return fedwireless.Grant([2], power=0.5) if self.cell.index == 1 else []

    trial = make_trial(**keys, policy=OneUe, channel={"nakagami_m": 1e8, "power_control": 0.5})  # It hardly fades.
    layouts = [cell.radio.channel.layout for cell in trial.engine.cells]
    for layout in layouts:
        assert not layout.gains[1:3].any() and layout.gains[3:].all()
        layout.gains[3:] = 0
    cells = trial.engine.cells
    heard = np.array([[cell.radio.links.interference for cell in cells] for _ in trial.engine.play_rounds(60)])
    extra = heard - np.array([layout.far_field for layout in layouts])[:, None]
    gains = 0.5 * layouts[1].power[2] * np.hypot(*(layouts[1].ues[2] - layouts[0].cells.aps[:3]).T) ** -3.8
    np.testing.assert_allclose(extra.max(axis=2), np.tile(gains * [1, 0, 1], (60, 1)), rtol=1e-3)
    assert not extra.min(axis=2).any()
    assert_mean(extra[:, 0, 0] > 0, 0.5)


@pytest.mark.parametrize("period", [1, 3, None])
def test_the_cloud_is_a_plain_loop(keys, period):
    cloud = {"period": period} | ({"seconds": 10} if period else {})
    trial = make_trial(**keys | {"rounds": 7}, cloud=cloud, channel="ideal", policy="rr", partition="quantity")
    tasks, sgd = [algorithm.task for algorithm in trial.learner.algorithms], trial.algorithm.sgd
    samples, models = [task.sizes.sum() for task in tasks], [trial.task.initial] * 3
    assert len({*np.concatenate([task.problem.shares.indices for task in tasks])}) == 60
    for number in range(7):
        ues = (2 * number + np.arange(2)) % 4
        models = [
            np.average(own.train(w, ues, number, sgd), 0, own.sizes[ues]) for own, w in zip(tasks, models, strict=True)
        ]
        if period and (number + 1) % period == 0:
            models = [np.average(models, 0, samples)] * 3
    row = finish(trial).rows[-1]
    if period:
        expected = trial.task.evaluate(np.average(models, 0, samples))["objective"]
    else:
        expected = np.mean([own.evaluate(w)["objective"] for own, w in zip(tasks, models, strict=True)])
    assert row["objective"] == pytest.approx(expected, rel=1e-10)
    assert row["seconds"] == pytest.approx(10 * (7 // period) if period else 0, abs=0.1)
    assert (row["scheduled"], row["bits"]) == (7 * 6, 7 * 6 * 160)


def test_a_round_lasts_as_long_as_its_slowest_cell(keys):
    compute = {"ghz": [1] * 6 + [0.25] + [1] * 5, "cycles_per_sample": 2e8}
    result = fedwireless.run(**keys | {"rounds": 2}, compute=compute, policy="rr", bandwidth=1e15)
    assert result.final("seconds") == pytest.approx(1 + 4)
    assert result.per_ue["joules"] == pytest.approx(0.1 * np.square(compute["ghz"]))


@pytest.mark.parametrize(
    "more",
    [
        {"policy": "pf", "channel": {"shadowing_db": 4, "csi_error": 0.1}, "uplink": {"name": "mimo", "layers": 2}},
        {"policy": "plugins.Hoarder", "algorithm": plugins.Median, "cloud.period": 3},
        {"algorithm": "cocoa", "cloud.period": None, "policy": "ns"},
        {"algorithm": {"name": "cocoa", "warmup": 4}, "model": "mlp", "cloud.period": None},
        {"model": "networks.Normalised", "policy": "oort", "algorithm.server": "adam", "compression": "topk"},
        {"model": "kmeans", "policy": "multi_round", "cloud.period": 4},
        {"availability": {"name": "spells", "on_seconds": 1e-3, "off_seconds": 0.02}, "downlink": "broadcast"},
        {"battery": {"name": "finite", "joules": 6e-4}, "uplink": {"name": "rate", "deadline": 1e-3}},
    ],
    ids=str,
)
def test_a_resumed_run_is_an_unbroken_one(keys, more):
    fedwireless.run(**keys | more | {"rounds": 5}, folder="run")
    resumed, whole = (
        fedwireless.run(resume="run", rounds=12, save_masks=True),
        fedwireless.run(**keys | more | {"rounds": 12}),
    )
    np.testing.assert_equal(resumed.metrics, whole.metrics)
    ues = fedwireless.load_run("run").per_ue
    assert ues["cell"].tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert ues["joules"].sum() == pytest.approx(whole.final("joules")[0])
    assert (np.load("run/trials/0/masks.npz")["decoded"].sum(axis=0) == ues["decoded"]).all()


def test_the_saved_model_is_the_average_and_the_map_has_every_cell(keys, blobs):
    result = fedwireless.run(
        **keys | {"plot": True, "data": blobs[None], "data.scale": "standard"},
        model="linreg",
        folder="run",
        cloud={"period": 3},
    )
    data = np.load(blobs[None]["path"])
    assert np.mean((fedwireless.load_model("run").predict(data["x_test"]) - data["y_test"]) ** 2) == pytest.approx(
        result.final()
    )
    layout = np.load("run/trials/0/network.npz")
    nearest = np.linalg.norm(layout["ues"][:, None] - layout["aps"], axis=2).argmin(axis=1)
    assert (nearest == result.per_ue["cell"]).all() and Path("run/network.png").exists()
    assert "not cells=3" in result.summary["theory"]["declined"]


def test_fedavg_becomes_the_default_only_under_a_cloud(tiny):
    with pytest.warns(UserWarning, match="cells=2 trains by fedavg"):
        fedwireless.run(**tiny, cells=2)
    assert fedwireless.run(**tiny, cells=2, cloud={"period": None}).config["algorithm"]["name"] == "cocoa"
    with pytest.warns(UserWarning, match="cloud.period has no effect with cells=1"):
        fedwireless.run(**tiny, cloud={"period": 2})


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"cells": 20}, "at most 19"),
        ({"channel": "cell"}, "cells=3 .*channel=cell cannot"),
        ({"channel": plugins.Rayleigh}, "channel=Rayleigh cannot"),
        ({"channel.mobile": True}, "channel.mobile moves"),
        ({"algorithm": "cocoa"}, "or cloud.period=null"),
        ({"aggregation": "buffered"}, "Use aggregation=sync"),
        ({"uplink": "analog"}, "Use a digital uplink"),
        ({"policy": "multi_round"}, "a multiple of 2"),
        ({"compute.ghz": [1] * 5}, "of a cell or of all cells"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, more, message):
    with pytest.raises(FedWirelessError, match=message):
        fedwireless.run(**keys | more)


def test_a_simulation_has_one_cell(keys):
    with pytest.raises(FedWirelessError, match="steps one cell"):
        fedwireless.Simulation(**keys)
