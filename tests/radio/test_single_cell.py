"""channel=cell against hand calculations, closed forms and Sionna's TR 38.901."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, finish, make_trial

import fedwireless
from fedwireless import make_radio
from fedwireless.core.errors import ConfigError
from fedwireless.radio.channels.cell import SingleCell
from fedwireless.radio.channels.path_loss import URBAN
from fedwireless.simulation.config import configure

WATTS = 10**2.3 / 1000
CNN_BITS = 21_840 * 32
EVERYTHING = {"path_loss": "umi", "power_control": 0.6, "correlation": 0.8, "nakagami_m": 2}

# From sionna-no-rt 2.2.0. Its exact speed of light moves the loss past the breakpoint by up to 0.006 dB.
DISTANCES = np.array([10, 35, 100, 500, 2000, 4990])
SIONNA_LOSS = {
    ("uma", 0.7, True): [55.861, 60.649, 69.159, 95.82, 119.885, 135.767],
    ("uma", 3.5, True): [69.84, 74.629, 83.138, 98.269, 121.444, 137.326],
    ("uma", 3.5, False): [79.415, 87.921, 103.038, 129.916, 153.427, 168.943],
    ("uma", 28, False): [97.477, 105.983, 121.099, 147.978, 171.489, 187.005],
    ("umi", 0.7, True): [52.782, 61.989, 78.352, 106.25, 130.33, 146.213],
    ("umi", 3.5, True): [66.761, 75.968, 85.314, 107.108, 131.188, 147.071],
    ("umi", 3.5, False): [73.457, 88.934, 104.644, 129.265, 150.515, 164.532],
    ("umi", 28, False): [92.693, 108.169, 123.88, 148.5, 169.751, 183.767],
}
SIONNA_SIGHT = {
    "uma": [1.0, 0.79297, 0.34767, 0.03634, 0.009, 0.00361],
    "umi": [1.0, 0.698, 0.23098, 0.036, 0.009, 0.00361],
}


class Unfaded(SingleCell):
    def draw(self, rounds):
        drawn = super().draw(rounds)
        return drawn._replace(signal=np.broadcast_to(drawn.path_gain, drawn.signal.shape))


UNFADED_EDGE = {"_target_": Unfaded, "min_distance": 500}


def cell(**options):
    return {"name": "cell", **options}


def at(distance, **options):
    return cell(min_distance=distance, radius=distance, **options)


def loss_db(radio):
    return -10 * np.log10(radio.draw().path_gain)


def test_the_cnn_from_the_edge_of_the_macro_cell():
    radio = make_radio(channel=UNFADED_EDGE, uplink="rate", K=1, N=1, bits=CNN_BITS)
    assert loss_db(radio) == pytest.approx([116.781], abs=5e-4)
    assert radio.step().sinr_db == pytest.approx([22.666], abs=5e-4)
    assert radio.costs == pytest.approx({"seconds": 0.51513, "joules": 0.10278, "bits": CNN_BITS}, abs=5e-6)
    assert CNN_BITS / radio.costs["seconds"] == pytest.approx(1_356_709, abs=1)


@pytest.mark.parametrize(
    ("settings", "gain_db"),
    [
        ({"power_dbm": 13}, -10),
        ({"bandwidth": 18_000}, 10),
        ({"channel.noise_figure_db": 9}, -4),
        ({"N_ref": 1}, 10),
        ({"policy": "one_shot"}, -10),
    ],
)
def test_the_noise_follows_the_width_of_a_subchannel(settings, gain_db):
    radio = make_radio(channel=UNFADED_EDGE, K=10, N=10, **settings)
    assert radio.step().sinr_db == pytest.approx(np.full(10, 22.666 + gain_db), abs=5e-4)


@pytest.mark.parametrize(("theta", "expected"), [(10, 0.9814), (20, 0.8385), (30, 0.3580)])
def test_decoding_rates_of_random_scheduling(theta, expected):
    masks = make_radio(channel=cell(mobile=True), policy="rs", K=1000, N=500, theta=theta).run(400)
    assert_mean(masks.decoded[masks.scheduled], expected)


@pytest.mark.parametrize(("name", "carrier", "is_in_sight"), SIONNA_LOSS)
def test_urban_losses_equal_sionna(name, carrier, is_in_sight):
    expected = SIONNA_LOSS[name, carrier, is_in_sight]
    assert URBAN[name].loss_db(DISTANCES, carrier, is_in_sight) == pytest.approx(expected, abs=0.007)
    assert URBAN[name].chance_of_sight(DISTANCES) == pytest.approx(SIONNA_SIGHT[name], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "losses", "deviations"), [("uma", (83.14, 103.04), (4, 6)), ("umi", (85.31, 104.64), (4, 7.82))]
)
@pytest.mark.parametrize("shadowing", [None, 0, 2])
def test_each_ue_draws_its_line_of_sight_and_shadowing(name, losses, deviations, shadowing):
    radio = make_radio(channel=at(100, path_loss=name, shadowing_db=shadowing), K=20_000)
    drawn, is_in_sight = loss_db(radio), radio.channel.layout.is_in_sight
    assert np.array_equal(drawn, loss_db(radio))
    assert_mean(is_in_sight, SIONNA_SIGHT[name][2])
    for ues, loss, deviation in zip((is_in_sight, ~is_in_sight), losses, deviations, strict=True):
        assert_mean(drawn[ues], loss, slack=0.002)
        assert_mean((drawn[ues] - loss) ** 2, (deviation if shadowing is None else shadowing) ** 2, slack=1e-5)


def test_macro_is_shadowed_on_request():
    assert_mean((loss_db(make_radio(channel=at(1000, shadowing_db=8), K=20_000)) - 128.1) ** 2, 64)


@pytest.mark.parametrize(("name", "exponent", "gain_at_one_metre"), [("cell", 3.76, 10**-1.53), ("ppp", 3.8, 1)])
@pytest.mark.parametrize("mobile", [False, True])
def test_power_control_counts_in_joules(name, exponent, gain_at_one_metre, mobile):
    """The same seed without power control gives each UE's loss, and so the power that it must use."""
    plain = {"name": name, "mobile": mobile, "shadowing_db": 4}
    settings = {"K": 30, "N": 5, "policy": "rr", "theta": 0, "alpha": 3.8, "bits": 180_000}  # An upload takes 1 s.
    if name == "cell":
        del settings["alpha"]
    twin = make_radio(channel=plain, **settings)
    gains = np.array([twin.draw().path_gain for _ in range(12)])
    power = np.minimum((gain_at_one_metre * 100**-exponent / gains) ** 0.5, 10)
    radio = make_radio(channel=plain | {"power_control": 0.5, "reference_distance": 100}, **settings)
    scheduled = radio.run(12).scheduled
    assert radio.costs["joules"] == pytest.approx(WATTS * power[scheduled].sum())


def test_full_power_control_gives_every_ue_the_loss_out_of_sight_at_the_reference():
    channel = cell(path_loss="uma", power_control=1, reference_distance=100, max_power_db=100)
    assert loss_db(make_radio(channel=channel, K=50)) == pytest.approx(np.full(50, 103.038), abs=1e-3)


def test_sharers_interfere_without_scheduling():
    """Against two others of equal mean power, P = exp(−θ/SNR)/(1 + θ)²."""
    masks = make_radio(channel=at(500), policy="ns", K=30, N=10, theta=0).run(2000)
    assert_mean(masks.decoded.mean(axis=1), np.exp(-(10**-2.2666)) / 4)


@pytest.mark.parametrize("mobile", [False, True])
def test_blocks_and_resuming_change_no_number(tiny, mobile):
    settings = tiny | {"channel": cell(mobile=mobile, **EVERYTHING), "theta": 10}
    fast, plain = (finish(make_trial(fast=fast, **settings)) for fast in (True, False))
    assert fast.rows[-1] == pytest.approx(plain.rows[-1], nan_ok=True)
    fedwireless.run(folder="run", **settings | {"rounds": 10})
    resumed, whole = fedwireless.run(resume="run", rounds=20), fedwireless.run(**settings)
    pd.testing.assert_frame_equal(resumed.frame(), whole.frame())


def test_a_run_stores_its_map_and_has_no_prediction(tiny, tmp_path):
    result = fedwireless.run(folder="run", **tiny | {"plot": True}, channel=cell(path_loss="uma", radius=80))
    assert "channel=cell" in result.summary["theory"]["declined"]
    with np.load("run/trials/0/network.npz") as network:
        distances = np.hypot(*network["ues"].T)
        assert distances.min() >= 35 and distances.max() <= 80
        assert set(np.linalg.norm(network["borders"], axis=-1).round(6).ravel()) == {35, 80}
        assert network["line_of_sight"].shape == (12,)
    assert (tmp_path / "run/network.png").exists()


@pytest.mark.parametrize(
    ("key", "value"),
    [("noise", 1e-3), ("alpha", 3), ("density", 1e-6), ("channel.carrier_ghz", 28), ("channel.max_power_db", 0)],
)
def test_keys_without_effect_are_reported(key, value):
    settings = {"channel": "cell", key: value}
    (note,) = configure(settings).notes
    assert note.startswith(f"{key} has no effect")
    with pytest.warns(UserWarning, match=f"{key} has no effect"):
        radio = make_radio(**settings)
    assert np.array_equal(radio.step().sinr_db, make_radio(channel="cell").step().sinr_db)


def test_the_carrier_acts_on_urban_losses():
    channel = at(10, path_loss="uma", shadowing_db=0, carrier_ghz=0.7)
    assert not configure({"channel": channel}).notes
    assert loss_db(make_radio(channel=channel, K=1, N=1)) == pytest.approx([55.861], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path_loss": "uma", "radius": 6000}, "radius=6000 is outside 3GPP TR 38.901"),
        ({"path_loss": "umi", "min_distance": 5}, "min_distance=5 is outside"),
        ({"path_loss": "umi", "power_control": 1, "reference_distance": 1}, "reference_distance=1 is outside"),
        ({"path_loss": "uma", "carrier_ghz": 3.5e9}, "at most 100"),
        ({"path_loss": "uma", "carrier_ghz": 0.1}, "at least 0.5"),
        ({"radius": 20}, "min_distance=35 is beyond channel.radius=20"),
        ({"radius": 0.5}, "in m"),
    ],
)
def test_values_outside_the_model_are_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        configure({"channel": cell(**options)})
