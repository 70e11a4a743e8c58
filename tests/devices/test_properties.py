"""What holds for every mix of availability, batteries, downlinks and aggregation."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fedwireless

SPELLS = "ue,start,end\n" + "".join(f"{row % 5},{row * 0.0007},{row * 0.0007 + 0.002}\n" for row in range(40))
CHOICES = {
    "availability": [
        "always",
        {"name": "random", "p": 0.3},
        {"name": "spells", "on_seconds": 1e-3, "off_seconds": 4e-3},
        {"name": "trace", "path": "spells.csv"},
    ],
    "battery": ["none", {"name": "finite", "joules": 4e-4}, {"name": "finite", "joules": 2e-4, "harvest_watts": 1e-3}],
    "downlink": ["ideal", {"name": "constant", "mbps": 0.2}, {"name": "broadcast", "theta": 3}],
    "uplink": ["threshold", {"name": "rate", "deadline": 1e-3}, "noma"],
    "policy": [
        "rs",
        {"name": "rr", "reshuffle": True},
        "pf",
        "age",
        "oort",
        "power_of_choice",
        "importance",
        "fastest",
    ],
    "compression": ["none", "topk"],
    "stop": [{}, {}, {"seconds": 0.01}],
}
TIMINGS = [
    {},
    {"policy": "multi_round", "N": 1},
    {"aggregation": "buffered"},
    {"aggregation": {"name": "buffered", "buffer": 3, "concurrency": 3, "max_staleness": 1}, "downlink.duplex": "full"},
]
MIXES = st.fixed_dictionaries({key: st.sampled_from(values) for key, values in CHOICES.items()})


@pytest.mark.release
@settings(max_examples=80, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(mix=MIXES, timing=st.sampled_from(TIMINGS), seed=st.integers(0, 9), cut=st.integers(1, 17))
def test_the_ledger_adds_up_and_a_resume_changes_nothing(blobs, mix, timing, seed, cut):
    Path("spells.csv").write_text(SPELLS)
    keys = {"data": blobs[2], "K": 6, "N": 2, "algorithm": "fedavg", "compute.cycles_per_sample": 1e5, "seed": seed}
    keys |= {"rounds": 18, "eval_every": 4, "trials": 1, "plot": False, **mix, **timing}
    simulation, spent = fedwireless.Simulation(**keys), np.zeros(6)
    while not simulation.done:
        available, outcome = simulation.observe().available, simulation.act()
        assert outcome.seconds >= 0 and outcome.joules >= 0 and (simulation.clients.joules >= spent).all()
        assert available[outcome.scheduled].all()
        spent = simulation.clients.joules
        np.testing.assert_allclose(spent.sum(), simulation.metrics()["joules"], rtol=1e-12)
        if mix["availability"] == CHOICES["availability"][-1]:
            assert 5 not in outcome.scheduled  # It has no spell.

    whole = fedwireless.run(**keys)
    assert whole.final("round") == simulation.round
    with tempfile.TemporaryDirectory() as folder:
        fedwireless.run(**keys | {"rounds": cut}, folder=folder)
        resumed = fedwireless.run(resume=folder, rounds=18)
    np.testing.assert_equal(resumed.metrics, whole.metrics)
    np.testing.assert_equal(resumed.per_ue, whole.per_ue)
