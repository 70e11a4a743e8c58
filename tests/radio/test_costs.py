"""Seconds, joules and bits against a calculation by hand, on a trace of three UEs and two rounds."""

import math

import numpy as np
import pytest

import fedwireless
from fedwireless import FedWirelessError, Grant

SINR = np.array([[15.0, 0.5, 3.0], [1.5, 7.0, 63.0]])
WATTS, HERTZ = 0.1, 1000.0  # power_dbm=20, and one subchannel.
BITS = 5 * 32  # Four features and a bias.
STEP_SECONDS, STEP_JOULES = 1e-3, 1e-4  # 1e6 cycles at 1 GHz and the default capacitance.


@pytest.fixture
def costs(blobs):
    np.savetxt("sinr.csv", 10 * np.log10(SINR), delimiter=",")
    base = {
        "data": blobs[2] | {"samples_per_ue": 20},
        "channel": {"name": "trace", "path": "sinr.csv"},
        "compute": {"min_ghz": 1, "max_ghz": 1, "cycles_per_sample": 1e6},
        "algorithm": {"name": "fedavg", "steps": 10},
        **{"K": 3, "N": 2, "policy": "rr", "rounds": 2, "trials": 1, "bandwidth": HERTZ, "power_dbm": 20},
    }

    def costs(**settings):
        result = fedwireless.run(**base | settings)
        return [result.final(name)[0] for name in ("seconds", "joules", "bits", "decoded")]

    return costs


def granting(**shares):
    class Granting(fedwireless.Policy):
        def select(self, view):
            return Grant([0, 2], **shares)

    return Granting


def test_a_lost_upload_costs_as_much_as_a_decoded_one(costs):
    air = BITS / HERTZ  # log2(1 + 1) = 1. UE 1 is lost in round 0.
    assert costs() == pytest.approx([2 * (0.01 + air), 4 * (10 * STEP_JOULES + WATTS * air), 4 * BITS, 3])
    assert costs(compute="none") == pytest.approx([2 * air, 4 * WATTS * air, 4 * BITS, 3])


def test_compression_sends_fewer_bits_at_a_lower_threshold(costs):
    bits = 4 * 5 + 64
    air = bits / (HERTZ * math.log2(2 ** (bits / BITS)))  # The threshold is 0.44, so UE 1 gets through.
    assert costs(compression="quantise", compute="none") == pytest.approx([2 * air, 4 * WATTS * air, 4 * bits, 4])


def test_the_rate_uplink_waits_for_the_slowest(costs):
    air = BITS / (HERTZ * np.log2(1 + np.array([[15, 0.5], [63, 1.5]])))
    joules = 40 * STEP_JOULES + WATTS * air.sum()
    assert costs(uplink="rate") == pytest.approx([0.02 + air.max(axis=1).sum(), joules, 4 * BITS, 4])


def test_a_ue_stops_spending_at_the_deadline(costs):
    air = [BITS / 4000, 0.19, BITS / 6000, BITS / (HERTZ * math.log2(2.5))]  # The second is cut short.
    bits = 3 * BITS + 0.19 * HERTZ * math.log2(1.5)
    expected = [0.2 + 0.01 + air[3], 40 * STEP_JOULES + WATTS * sum(air), bits, 3]
    assert costs(uplink={"name": "rate", "deadline": 0.2}) == pytest.approx(expected)
    assert costs(uplink={"name": "rate", "deadline": 0.004}) == pytest.approx([0.008, 16 * STEP_JOULES, 0, 0])


def test_a_grant_sets_bandwidth_and_power(costs):
    hertz, power = np.array([1500, 500]), np.array([1, 0.5])
    air = BITS / (hertz * np.log2(1 + power * SINR[:, [0, 2]] * HERTZ / hertz))
    policy = granting(bandwidth=[0.75, 0.25], power=power)
    expected = [air.max(axis=1).sum(), (WATTS * power * air).sum(), 4 * BITS, 4]
    assert costs(uplink="rate", compute="none", policy=policy) == pytest.approx(expected)
    assert costs(policy=granting(power=0.25))[3] == 2  # 3 and 1.5 fall under the threshold.


def test_reports_cost_time_and_energy_and_nobody_trains_twice(costs):
    air = BITS / HERTZ
    by_loss = [2 * (30 * STEP_SECONDS + air), 2 * ((3 * 20 + 2 * 10) * STEP_JOULES + 2 * WATTS * air)]
    assert costs(policy="power_of_choice")[:2] == pytest.approx(by_loss)
    by_norm = [2 * (10 * STEP_SECONDS + air), 2 * (3 * 10 * STEP_JOULES + 2 * WATTS * air)]
    assert costs(policy="update_norm")[:2] == pytest.approx(by_norm)
    assert costs(policy="oort")[:2] == pytest.approx(costs()[:2])  # Its losses come with the uploads.


def test_every_ue_pays_under_algorithm_2_as_printed(costs):
    kept, printed = (costs(algorithm={"name": name, "passes": 3}) for name in ("cocoa", "cocoa_paper"))
    assert kept[0] == printed[0] == pytest.approx(2 * (60 * STEP_SECONDS + BITS / HERTZ))
    assert printed[1] - kept[1] == pytest.approx(2 * 60 * STEP_JOULES)


def test_speeds_are_uniform_and_energy_goes_with_their_square(tiny):
    compute = {"min_ghz": 1, "max_ghz": 3, "cycles_per_sample": 1e9, "capacitance": 1e-27}
    settings = tiny | {"compute": compute, "algorithm": {"name": "fedavg", "steps": 1}, "K": 1, "N": 1, "rounds": 1}
    result = fedwireless.run(**settings | {"trials": 40, "bandwidth": 1e15})
    ghz = 1 / result.final("seconds")
    np.testing.assert_allclose(result.final("joules"), ghz**2, rtol=1e-9)
    assert ghz.min() >= 1 and ghz.max() <= 3 and abs(ghz.mean() - 2) < 4 * 2 / math.sqrt(12 * 40)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policy": granting(bandwidth=[0.7, 0.7]), "uplink": "rate"}, "1.4 times the whole spectrum"),
        ({"policy": granting(bandwidth=[0, 1]), "uplink": "rate"}, "bandwidth=0 for UE 0"),
        ({"policy": granting(power=np.nan)}, "power=nan"),
        ({"policy": granting(probability=[1, 1, 1])}, "does not fit its 2 UEs"),
        ({"policy": granting(bandwidth=0.5)}, "Use uplink=rate"),
        ({"policy": granting(bandwidth=0.5), "uplink": {"name": "rate", "share": "equal_finish"}}, "Remove uplink"),
        ({"policy": "ns", "uplink": "rate"}, "policy=ns has all UEs share.*uplink=rate has a rule"),
        ({"policy": {"name": "update_norm", "candidates": 4}}, "to K=3"),
        ({"compute": {"min_ghz": 3}}, "above compute.max_ghz"),
    ],
)
def test_what_has_no_meaning_is_refused(costs, settings, message):
    with pytest.raises(FedWirelessError, match=message):
        costs(**settings)


@pytest.mark.parametrize("share", ["equal", "equal_finish"])
def test_a_zero_rate_needs_a_deadline(costs, share):
    np.savetxt("sinr.csv", [[0, -np.inf, 0], [np.inf, 0, 0]], delimiter=",")
    with pytest.raises(FedWirelessError, match="UE 1 has no signal"):
        costs(uplink={"name": "rate", "share": share})
    seconds, joules, _, decoded = costs(uplink={"name": "rate", "share": share, "deadline": 1})
    assert 1 < seconds < 2 and math.isfinite(joules) and decoded == 3


def test_a_deadline_that_nobody_meets_is_named(tiny):
    result = fedwireless.run(**tiny, uplink={"name": "rate", "deadline": 1e-9}, policy="fastest")
    assert "within uplink.deadline=1e-09 seconds" in result.summary["warnings"][0]
    np.testing.assert_allclose(result.final("seconds"), 20e-9)
