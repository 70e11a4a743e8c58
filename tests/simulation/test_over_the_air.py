"""``uplink=analog``, against its reference values and against symbols summed with noise."""

import numpy as np
import pytest
from helpers import finish, make_trial
from scipy.optimize import minimize_scalar

import fedwireless
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.radio.uplinks.analog import Analog
from fedwireless.radio.uplinks.base import Transmission

G = np.array([0.5, 2, 8, 32])
FEDAVG = {"algorithm": "fedavg"}


def air_of(sinr, **options):
    uplink = Analog(**options)
    uplink.attach(fedwireless.make_radio().cell, np.random.default_rng(0))
    return uplink.deliver(Transmission(np.arange(len(sinr)), sinr, sinr, 0 * sinr, 32.0, None, np.array(1.0))).air


@pytest.mark.parametrize(("power", "eta", "error"), [("optimal", 2.7222, 0.71429), ("inversion", 0.5, 2)])
def test_the_reference_values(power, eta, error):
    air = air_of(G, power=power)
    assert (air.noise**-2, np.sum((air.gains - 1) ** 2) + air.noise**2) == pytest.approx((eta, error), rel=1e-4)


def test_the_optimal_power_has_the_least_error():
    for sinr in 10 ** np.random.default_rng(0).normal(0, 1.5, (30, 7)):
        air = air_of(sinr)
        best = minimize_scalar(
            lambda noise, sinr=sinr: np.sum((np.minimum(1, np.sqrt(sinr) * noise) - 1) ** 2) + noise**2, bounds=(0, 9)
        )
        assert np.sum((air.gains - 1) ** 2) + air.noise**2 == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize(("uplink", "eta"), [({}, 49 / 18), ({"power": "inversion", "cutoff_db": 0}, 2)])
def test_a_round_is_symbols_summed_with_noise(tiny, uplink, eta, fast):
    np.savez("trace.npz", sinr_db=10 * np.log10(4 * G[None]))  # The band has four subchannels.
    settings = tiny | FEDAVG | {"K": 4, "N": 4, "rounds": 1, "compute": "none", "partition": "quantity", "policy": "rr"}
    settings |= {"channel": {"name": "trace", "path": "trace.npz"}, "uplink": {"name": "analog", **uplink}}
    trial = make_trial(fast=fast, **{key: value for key, value in settings.items() if key != "theta"})
    task, ues = trial.algorithm.task, np.flatnonzero((1 if uplink else 0) <= G)
    weighted = (
        task.train(task.initial, ues, 0, trial.algorithm.sgd) * (task.sizes[ues] / task.sizes[ues].sum())[:, None]
    )

    largest, watts, numbers = np.sqrt(np.mean(weighted**2, axis=1)).max(), 10**-0.7, task.initial.size
    fades = np.sqrt(G[ues] / watts) * np.exp(1j * ues)  # The noise has a power of 1.
    amplitudes = np.minimum(np.sqrt(eta) / np.abs(fades), np.sqrt(watts)) * np.exp(-1j * ues)
    symbols = amplitudes[:, None] * weighted / largest
    heard = (fades @ symbols).real + trial.twin().first_cell.radio.uplink.rng.standard_normal(numbers)
    expected, exact, seconds = heard * largest / np.sqrt(eta), weighted.sum(axis=0), numbers / (2 * 4 * 180_000)

    row = finish(trial).rows[-1]
    np.testing.assert_allclose(trial.algorithm.weights, expected, rtol=1e-9)
    assert row["sum_error"] == pytest.approx(np.sum((expected - exact) ** 2) / np.sum(exact**2))
    assert (row["seconds"], row["decoded"]) == (pytest.approx(seconds), len(ues))
    assert row["joules"] == pytest.approx(seconds * np.mean(np.abs(symbols) ** 2, axis=1).sum())


@pytest.mark.parametrize("model", ["svm", "kmeans", "networks.Normalised"])
def test_without_noise_it_gives_the_model_of_fedavg(blobs, model):
    settings = FEDAVG | {"model": model, "data": blobs[3], "K": 6, "N": 3, "rounds": 5, "channel": "ideal"}
    analog, digital = (finish(make_trial(uplink=uplink, **settings)).algorithm for uplink in ("analog", "threshold"))
    assert np.abs(digital.weights - digital.task.initial).max() > 1e-3
    np.testing.assert_allclose(analog.weights, digital.weights, atol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {"policy": "pf", "uplink.power": "inversion", "uplink.cutoff_db": 3},
        {"policy": "ns", "channel": "cell"},
        {"policy": "age"},
        {"policy": "importance"},
        {"algorithm.server": "momentum"},
        {"model": "mlp"},
    ],
)
def test_fast_plain_and_resumed_runs_agree(blobs, change):
    settings = FEDAVG | {"uplink": "analog", "data": blobs[2], "K": 8, "N": 4, "trials": 1, "eval_every": 4} | change
    fedwireless.run(**settings, rounds=5, folder="run", plot=False, save_masks=True)
    resumed, whole = fedwireless.run(resume="run", rounds=12), fedwireless.run(**settings, rounds=12)
    np.testing.assert_equal(resumed.metrics, whole.metrics)
    plain = finish(make_trial(fast=False, **settings, rounds=12)).rows[-1]
    rounding = 1e-5 if "model" in change else 1e-9  # A network computes in single precision.
    assert plain["sum_error"] > 0 and plain == pytest.approx({name: whole.final(name)[0] for name in plain}, rounding)


class Median(fedwireless.SgdAlgorithm):
    def step(self, decoded):
        self.weights = np.median(self.local_models(decoded), axis=0)


class Pretending(Median):
    needs_only_sum = True


class Summing(Pretending):
    def step(self, decoded):
        self.weights += self.weighted_sum(self.trained(decoded))


def test_a_plug_in_works_through_the_sum(blobs):
    settings = {"uplink": "analog", "data": blobs[2], "K": 8, "N": 4, "trials": 1, "rounds": 5}
    own, fedavg = (fedwireless.run(algorithm=one, **settings).final("objective") for one in (Summing, "fedavg"))
    assert own == pytest.approx(fedavg)
    with pytest.raises(PluginError, match="took single updates"):
        fedwireless.run(algorithm=Pretending, **settings)
    with pytest.warns(UserWarning, match="trains by fedavg, not cocoa"):
        assert fedwireless.run(**settings).final("objective") == fedavg


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({"algorithm": name}, "needs each single update")
            for name in ("cocoa", "cocoa_paper", "scaffold", "fedvarp")
        ),
        ({"algorithm": Median}, "set needs_only_sum = True"),
        ({"compression": "topk"}, "compression=topk codes each update"),
        ({"policy": "multi_round"}, "policy=multi_round collects single uploads.*uplink=analog gives"),
    ],
)
def test_what_cannot_work_over_the_air_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        fedwireless.run(uplink="analog", **settings)


def test_the_radio_alone_has_no_updates_to_sum():
    with pytest.raises(ConfigError, match="make_radio has none"):
        fedwireless.make_radio(uplink="analog")
