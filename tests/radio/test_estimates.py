"""Estimated channels and the receive beam, against their reference values and explicit channel matrices."""

import numpy as np
import pytest
from helpers import assert_mean, finish, make_trial, rounds_of

import fedwireless
from fedwireless import FedWirelessError, make_radio
from fedwireless.core.streams import Streams
from fedwireless.radio.channels.estimation import Estimate, Estimator
from fedwireless.radio.uplinks.analog import Analog
from fedwireless.radio.uplinks.base import Transmission

RING = {"name": "cell", "min_distance": 500}  # Every UE has a mean SNR of 22.666 dB.
SNR_DB = 22.666


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def estimated(h, error, rng):
    return (1 - error) * h + np.sqrt(error * (1 - error)) * gaussian(rng, *h.shape)


@pytest.mark.parametrize("antennas", [1, 3])
def test_the_estimate_has_the_least_mean_square_error(antennas):
    signal = 5 * np.random.default_rng(0).standard_gamma(antennas, 20_000)
    estimate = Estimator(0.3, antennas, Streams(0, 0)).estimate(signal, 5.0 * antennas)
    assert_mean(estimate.error(signal), 5 * antennas * 0.3)
    assert_mean(estimate.signal, 5 * antennas * 0.7)
    assert_mean(estimate.overlap.real - estimate.signal, 0)  # The error is orthogonal to the estimate.


@pytest.mark.parametrize(("error", "chance"), [(0, 0.7664), (0.1, 0.6745)])
def test_the_best_of_ten_estimates(error, chance):
    radio = make_radio(channel=RING | {"csi_error": error}, policy="best_channel", K=10, N=1, theta=SNR_DB + 3.0103)
    assert_mean(radio.run(20_000).decoded.sum(axis=1), chance)


def test_h_does_not_depend_on_the_error_and_policies_see_the_estimate(tiny):
    exact, rough = (rounds_of(**tiny | {"trials": 1}, policy="rr", channel={"csi_error": own}) for own in (0, 0.2))
    np.testing.assert_array_equal([outcome.sinr for _, outcome in exact], [outcome.sinr for _, outcome in rough])
    assert not np.isclose(exact[0][0].signal, rough[0][0].signal, atol=0).any()


@pytest.mark.parametrize(("antennas", "layers"), [(1, 1), (2, 2), (4, 3)])
def test_mimo_is_zero_forcing_on_estimated_matrices(antennas, layers):
    rng, snr = np.random.default_rng(0), 10 ** (SNR_DB / 10)
    h = gaussian(rng, 20_000, antennas, layers)
    filters = np.linalg.pinv(estimated(h, 0.2, rng))[:, :1]
    powers = np.abs(filters @ h)[:, 0] ** 2 * snr
    sinr_db = 10 * np.log10(powers[:, 0] / (powers[:, 1:].sum(axis=1) + np.sum(np.abs(filters) ** 2, axis=(1, 2))))
    uplink = {"name": "mimo", "antennas": antennas, "layers": layers}
    ours = make_radio(channel=RING | {"csi_error": 0.2}, uplink=uplink, policy="rr", K=2 * layers, N=2).run(20_000)
    levels = np.quantile(sinr_db, [0.1, 0.5, 0.9])
    assert_mean(ours.sinr_db[:, :1] <= levels, [0.1, 0.5, 0.9], slack=0.0035)


@pytest.mark.release
def test_mimo_on_ppp_has_its_reference_values():
    keys = {"channel": {"csi_error": 0.1}, "uplink": {"name": "mimo", "antennas": 16, "layers": 4}, "K": 30, "N": 5}
    masks = [make_radio(trial=trial, **keys).run(10) for trial in range(300)]
    rates = [(own.sinr_db[own.scheduled][:, None] > [0, 10, 20]).mean(axis=0) for own in masks]
    assert_mean(rates, [0.620, 0.264, 0.087], slack=0.003)


def sent(uplink, signal, known, overlap, interference=1.0, **keys):
    uplink = make_radio(uplink=uplink, K=len(signal), bits=1, bandwidth=1, **keys).uplink
    arrays = (np.array(own) for own in (signal, np.full(len(signal), interference), np.zeros(len(signal))))
    return uplink.deliver(
        Transmission(np.arange(len(signal)), *arrays, 1.0, estimate=Estimate(*np.array([known, overlap])))
    )


def test_noma_goes_by_the_estimates_and_leaves_a_residue():
    delivery = sent("noma", [100.0, 9], [64, 9], [80, 9], N=1)  # Amplitudes of 10 for 8 leave a power of 4.
    assert delivery.sinr == pytest.approx([100 / 10, 9 / 5]) and delivery.decoded.all()
    misled = sent("noma", [100.0, 9], [4, 9], [20, 9], N=1)  # It tries the weak one first, fails, and stops.
    assert misled.sinr == pytest.approx([10, 9 / 101]) and not misled.decoded.any()


def test_rate_is_chosen_for_the_estimate_less_the_backoff():
    delivery = sent({"name": "rate", "backoff_db": 10}, [3.1, 2.9, 50], [30, 30, 10], [0, 0, 0], N=3)
    assert delivery.decoded.tolist() == [True, False, True] and delivery.airtime == pytest.approx([0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("error", "antennas", "expected"),
    [(0, 1, 0.755), (0, 4, 0.163), (0, 16, 0.0589), (0.1, 1, 2.97), (0.1, 4, 1.19), (0.1, 16, 0.455)],
)
def test_the_error_over_the_air(error, antennas, expected):
    uplink, rng = Analog(beam_antennas=antennas), np.random.default_rng(0)
    uplink.attach(make_radio().cell, rng)
    signal = 10 * rng.standard_gamma(antennas, (1500, 10))
    estimate = Estimator(error, antennas, Streams(0, 0)).estimate(signal, 10.0 * antennas) if error else None
    air = uplink.deliver(Transmission(signal * 0, signal, signal, signal * 0, 32.0, None, np.ones(1500), estimate)).air
    assert_mean(np.sum(np.abs(air.gains - 1) ** 2, axis=1) + air.noise**2, expected, slack=0.01 * expected)


@pytest.mark.parametrize("fast", [True, False])
def test_a_complex_gain_turns_each_pair_of_numbers(tiny, fast):
    class Turning(Analog):
        @fedwireless.fast_path()
        def deliver(self, transmission):
            delivery = super().deliver(transmission)
            return delivery._replace(air=delivery.air._replace(gains=delivery.air.gains * (0.6 + 0.8j)))

    keys = tiny | {"channel": "ideal", "algorithm": "fedavg", "rounds": 1}
    straight, turned = (
        finish(make_trial(**keys, uplink=own, fast=fast)).algorithm.weights for own in ("analog", Turning)
    )
    np.testing.assert_allclose(turned, (np.append(straight, 0).view(complex) * (0.6 + 0.8j)).view(float)[:5])


@pytest.mark.parametrize("channel", ["ppp", "ideal"])
@pytest.mark.parametrize(
    "uplink",
    [
        *("threshold", "noma", {"name": "rate", "backoff_db": 2}, {"name": "mimo", "layers": 3}, "analog"),
        {"name": "analog", "beam_antennas": 3, "power": "inversion", "cutoff_db": 5},
        {"name": "analog", "beam_antennas": 8},
    ],
    ids=str,
)
def test_blocks_plain_rounds_and_resumed_runs_agree(tiny, channel, uplink):
    keys = tiny | {"algorithm": "fedavg", "uplink": uplink, "channel": {"name": channel, "csi_error": 0.2}, "trials": 1}
    fedwireless.run(**keys | {"rounds": 7}, policy="pf", folder="run")
    resumed, plain = (
        fedwireless.run(resume="run", rounds=20),
        finish(make_trial(**keys, policy="pf", fast=False)).rows[-1],
    )
    assert plain == pytest.approx({name: resumed.final(name)[0] for name in plain}, rel=1e-6)
    assert "declined" in (resumed.summary["theory"] or ["declined"])
    fedwireless.run(**keys, availability={"name": "random", "p": 0.1})  # Some rounds are empty.


def test_other_fading_is_refused():
    with pytest.raises(FedWirelessError, match="nakagami_m=2 is not that"):
        make_radio(channel={"csi_error": 0.1, "nakagami_m": 2})
    with pytest.raises(FedWirelessError, match="csi_error has no meaning with channel=trace"):
        make_radio(channel={"name": "trace", "csi_error": 0.1})


@pytest.mark.parametrize("uplink", ["threshold", "mimo"])
def test_a_fixed_threshold_lets_compression_buy_time(tiny, uplink):
    keys = tiny | {"uplink": {"name": uplink, "fixed": "threshold"}, "compute": "none", "theta": 3, "N_ref": 2}
    full, small = (fedwireless.run(**keys, compression=own) for own in ("none", "quantise"))
    assert small.final("seconds") == pytest.approx(20 * 84 / (90_000 * np.log2(1 + 10**0.3)))
    assert (small.final("decoded") == full.final("decoded")).all() and "which" not in small.summary["link"]["rate"]
    if uplink == "threshold":
        assert small.summary["theory"] == pytest.approx(fedwireless.run(**tiny, theta=3).summary["theory"])


def test_a_sweep_over_the_antennas_of_mimo_leaves_analog_alone(tiny):
    _, analog = fedwireless.sweep({"uplink": ["mimo", "analog"]}, **tiny, algorithm="fedavg", **{"uplink.antennas": 8})
    assert analog.config["uplink"]["beam_antennas"] == 1
