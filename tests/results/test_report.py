"""What a run's report says of its costs."""

import numpy as np
import pytest

import fedwireless
from fedwireless.results.summary import report


def test_it_gives_the_rate_that_theta_implies(tiny):
    rate = 180_000 * np.log2(1 + 10**-2.5)
    assert f"{rate:.1f} bit/s at theta=-25 dB, so an upload of 160 bits takes {160 / rate:.4f} s" in report(
        fedwireless.run(**tiny, theta=-25)
    )
    assert f"a threshold of {10 * np.log10(3):.4g} dB" in report(fedwireless.run(**tiny, N_ref=2))


def test_without_a_deadline_it_gives_medians(tiny):
    result = fedwireless.run(**tiny | {"trials": 5}, uplink="rate")
    low, median, high = np.sort(result.final("seconds"))[1:4]
    assert f"a median of {median:.4g} seconds (quartiles {low:.4g} and {high:.4g})" in report(result)
    assert "no finite mean" in report(result) and "no finite mean" in str(fedwireless.compare(result))
    assert "in a mean trial" in report(fedwireless.run(**tiny, uplink={"name": "rate", "deadline": 1}))


def test_it_gives_the_share_of_reports(tiny):
    assert "of the seconds" in report(fedwireless.run(**tiny, policy="power_of_choice"))
    assert "of the seconds" not in report(fedwireless.run(**tiny, policy="oort"))


def test_over_the_air_it_leads_with_the_error_of_the_sum(tiny):
    assert (
        report(fedwireless.run(**tiny, uplink="analog", algorithm="fedavg")).splitlines()[1].startswith("  sum error")
    )


def test_free_power_is_named(tiny):
    with pytest.warns(UserWarning, match="power is free here"):
        fedwireless.run(**tiny, power_dbm=-30)
    assert not [
        note for note in fedwireless.run(**tiny, power_dbm=-30, channel="cell").summary["notes"] if "free" in note
    ]
