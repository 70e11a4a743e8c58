from pathlib import Path

import numpy as np
import pytest
from helpers import finish, make_trial, python

import fedwireless
from fedwireless import Delivery, FedWirelessError, Transmission


def finishing_times(share, snr, ready, bits=21_840 * 32):
    uplink = fedwireless.make_radio(K=len(snr), N=len(snr), uplink={"name": "rate", "share": share}).uplink
    delivery = uplink.deliver(Transmission(np.arange(len(snr)), snr, np.ones(len(snr)), ready, bits))
    return uplink, ready + delivery.airtime


def test_equal_and_equal_finish_give_the_reference_values():
    loss_db = 128.1 + 37.6 * np.log10([0.1, 0.3, 0.5])
    snr, ready = 10 ** ((23 - loss_db + 174 - 5) / 10) / 180_000, np.array([0.2, 0.1, 0.3])
    assert finishing_times("equal", snr, ready)[1].max() == pytest.approx(0.81513, abs=1e-5)
    uplink, ends = finishing_times("equal_finish", snr, ready)
    np.testing.assert_allclose(ends, 0.62433, atol=1e-5)
    np.testing.assert_allclose(540_000 * uplink.equal_finish(snr, ready, 698_880), [95_936, 122_816, 321_248], atol=1)


@pytest.mark.parametrize("seed", range(30))
def test_equal_finish_ends_together_and_never_later_at_any_sinr(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 12)
    snr, ready = 10 ** rng.uniform(-9, 9, count), rng.random(count) * 10.0 ** rng.integers(-3, 4)
    uplink, ends = finishing_times("equal_finish", snr, ready)
    assert uplink.equal_finish(snr, ready, 698_880).sum() == pytest.approx(1)
    assert ends.max() <= finishing_times("equal", snr, ready)[1].max() * (1 + 1e-9)
    np.testing.assert_allclose(ends, ends.max(), rtol=1e-5)


class Coin(fedwireless.Uplink):
    def __init__(self, chance=0.5):
        self.chance = chance

    def deliver(self, transmission):
        return Delivery(self.rng.random(len(transmission.ues)) < self.chance, transmission.sinr, airtime=2.0)


def test_an_uplink_is_a_plug_in(tiny):
    settings = tiny | {"uplink": {"_target_": Coin, "chance": 0.25}, "compute": "none", "rounds": 200}
    result = fedwireless.run(**settings)
    assert abs(result.final("decoding_rate").mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 1600)
    assert result.final("seconds").tolist() == [400, 400] and "no formula" in result.summary["theory"]["declined"]


def test_a_faulty_uplink_is_named(tiny):
    class Endless(fedwireless.Uplink):
        def deliver(self, transmission):
            return Delivery(True, 1.0, np.inf)

    with pytest.raises(FedWirelessError, match="Uplink Endless must return"):
        fedwireless.run(**tiny, uplink=Endless)


CASES = [
    {"uplink": {"name": "rate", "deadline": 2e-3}},
    {"uplink": {"name": "rate", "share": "equal_finish"}, "policy": "multi_round"},
    {"uplink": Coin, "compression": "topk"},
    {"channel": {"mobile": True, "power_control": 0.5}, "algorithm": "cocoa_paper"},
    *({"policy": name, "uplink": "rate", "algorithm": "fedavg"} for name in ("importance", "fastest", "oort")),
    *({"policy": name} for name in ("power_of_choice", "update_norm", "importance")),
]


@pytest.mark.release
@pytest.mark.parametrize("case", CASES, ids=str)
def test_blocks_resuming_and_masks_change_no_number(tiny, case):
    fedwireless.run(**tiny | case, folder="whole", save_masks=True)
    fedwireless.run(**tiny | case | {"rounds": 7}, folder="parts")
    resumed = fedwireless.run(**tiny | case, resume="parts")
    assert Path("parts/metrics.csv").read_bytes() == Path("whole/metrics.csv").read_bytes()
    assert np.load("whole/trials/0/masks.npz")["decoded"].sum() == resumed.final("decoded")[0]
    plain = finish(make_trial(fast=False, **tiny | case)).rows[-1]
    for name in ("seconds", "joules", "bits", "objective"):
        assert plain[name] == pytest.approx(resumed.final(name)[0], rel=1e-9)


def test_the_radio_alone_counts_costs_if_it_knows_the_bits():
    radio = fedwireless.make_radio(bits=180_000, N=5)
    radio.run(3)
    assert radio.costs == pytest.approx({"seconds": 3, "joules": 15 * 10**-0.7, "bits": 15 * 180_000})
    with pytest.raises(FedWirelessError, match="bits="):
        fedwireless.make_radio(uplink={"name": "rate", "deadline": 1})
    code = "import fedwireless as f,sys; f.make_radio(uplink='rate').run(2); print({'torch', 'numba'} & {*sys.modules})"
    assert python("-c", code) == "set()\n"
