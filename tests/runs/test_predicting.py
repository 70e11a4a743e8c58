from dataclasses import dataclass

import numpy as np
import pytest

import fedwireless
from fedwireless.radio.channels.ppp import PoissonNetwork
from fedwireless.radio.policies.rs import RandomScheduling
from fedwireless.results import prediction
from fedwireless.results.summary import brief, report
from fedwireless.simulation.config import configure

SHADOWED = {"shadowing_db": 6, "power_control": 0.5}


@pytest.mark.parametrize(
    "settings",
    [
        *({"policy": policy, "theta": theta} for policy in ("rs", "rr", "pf") for theta in (-25, 0, 20)),
        {"policy": "pf", "theta": 10, "channel": SHADOWED, "noise": 1e-7, "N_ref": 5, "compression": "quantise"},
    ],
    ids=str,
)
@pytest.mark.release
def test_a_long_run_decodes_as_predicted_for_its_layouts(tiny, settings):
    """160,000 uploads have a standard error of at most 0.00125, and the tolerance is four times that."""
    result = fedwireless.run(**tiny | {"K": 20, "N": 10, "trials": 2, "rounds": 8000, "eval_every": 8000} | settings)
    predicted = result.summary["theory"]["own_layouts"]
    assert result.final("decoding_rate").mean() == pytest.approx(predicted, abs=0.005)
    assert f"{predicted:.4f} for this run's layouts" in report(result)
    assert f"(predicted {predicted:.4g})" in brief(result)


def test_resuming_and_threads_change_nothing(tiny):
    whole = fedwireless.run(**tiny | {"trials": 3, "threads": 1}).summary["theory"]
    part = fedwireless.run(folder="run", **tiny | {"trials": 2}).summary["theory"]
    assert fedwireless.run(resume="run", trials=3, threads=2).summary["theory"] == whole
    assert not np.isclose(part["own_layouts"], whole["own_layouts"])


def test_mobile_ues_have_only_the_mean_over_all_layouts(tiny):
    result = fedwireless.run(**tiny, channel={"mobile": True})
    assert set(result.summary["theory"]) == {"paper", "refined"}
    assert "over all layouts" in report(result) and "over all layouts" in brief(result)


@pytest.mark.parametrize(
    ("settings", "is_covered"),
    [
        ({"policy": {"name": "rr", "reshuffle": True}, "channel": {"correlation": 0.5, "csi_error": 0.1}}, True),
        ({"downlink": {"name": "constant", "mbps": 1}, "compute.ghz": 1, "uplink.fixed": "threshold"}, True),
        ({"compression": {"name": "topk", "fraction": 0.5, "error_feedback": False}}, True),
        ({"policy": "pf", "channel.csi_error": 0.1}, False),
        ({"policy": type("rs", (RandomScheduling,), {})}, False),
        ({"uplink": "tdma"}, False),
        ({"compute.jitter": 1}, False),
        ({"channel": "fading"}, False),
    ],
)
def test_only_what_is_listed_has_a_prediction(settings, is_covered):
    assert prediction.covers_own_layouts(configure(settings).as_dict()) == is_covered


def test_a_new_option_has_a_prediction_only_at_its_default(monkeypatch):
    @dataclass
    class Later(PoissonNetwork):
        blockage: float = fedwireless.option(0.0, "An option that the theory does not know.")

    config, options = configure({}).as_dict(), prediction.builtin_options
    later = Later.__dataclass_fields__["blockage"]
    monkeypatch.setattr(prediction, "builtin_options", lambda *choice: options(*choice) | {"blockage": later})
    assert prediction.covers_own_layouts(config)
    config["channel"]["blockage"] = 0.5
    assert prediction.predicted(config, 1.0, None) == {"declined": "the formulas do not cover channel.blockage=0.5"}


class SizeByUe(fedwireless.Compression):
    def encode(self, ues, updates):
        return updates, 100.0 + ues


def test_thresholds_that_follow_the_sizes_have_no_prediction(tiny):
    result = fedwireless.run(**tiny | {"rounds": 2, "trials": 1}, compression=SizeByUe, algorithm="fedavg")
    assert set(result.summary["theory"]) == {"declined"}
