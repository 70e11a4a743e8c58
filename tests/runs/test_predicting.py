import numpy as np
import pytest

import fedwireless
from fedwireless.results.summary import brief, report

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
