"""A key that a component calls idle changes no number, and the same key does where it is not called so."""

import numpy as np
import pytest
from helpers import finish, make_trial

TRACE = {"channel": "trace", "channel.path": "sinr.csv", "channel.repeat": True}
FEDAVG, CONTROL = {"algorithm": "fedavg"}, {"channel.power_control": 0.8}
ONE_STEP, TOPK = FEDAVG | {"algorithm.steps": 1}, {"compression": "topk"}
HEAD, NOISY = {"model": "mlp", "algorithm": "cocoa"}, {"noise": 1e-7}


@pytest.mark.parametrize(
    ("key", "value", "idle_with", "active_with"),
    [
        ("theta", 9, {"channel": "ideal"}, TRACE),
        ("N_ref", 1, {"channel": "ideal"}, TRACE),
        ("alpha", 3, {"channel": "ideal"}, {}),
        ("alpha", 3, TRACE, {}),
        ("noise", 1e-6, TRACE, {}),
        ("density", 1e-6, TRACE | NOISY, NOISY),
        ("channel.reference_distance", 5, {}, CONTROL),
        ("channel.max_power_db", 0, {}, CONTROL),
        ("algorithm.max_weight", 0.1, FEDAVG, FEDAVG | {"algorithm.weighting": "inverse_probability"}),
        ("algorithm.prox", 2, ONE_STEP, FEDAVG),
        ("algorithm.regularise_at", "local", ONE_STEP | {"xi": 1}, FEDAVG | {"xi": 1}),
        ("algorithm.passes", 1, {"algorithm.beta": 0.1}, {}),
        ("algorithm.measure_beta", True, {"algorithm.beta": 0.1}, {}),
        ("algorithm.lr", 0.5, HEAD | {"algorithm.warmup": 0}, HEAD),
        ("compression.error_feedback", False, TOPK | {"compression.fraction": 1}, TOPK),
    ],
)
def test_idle_keys_change_nothing(tiny, key, value, idle_with, active_with):
    np.savetxt("sinr.csv", np.random.default_rng(0).normal(2, 6, (9, 12)), delimiter=",")
    for others, is_idle in [(idle_with, True), (active_with, False)]:
        default, changed = (finish(make_trial(**tiny | others | more)) for more in ({}, {key: value}))
        components = [getattr(changed.config, group).create() for group in ("channel", "algorithm", "compression")]
        listed = [key for part in components for key in getattr(part, "idle_keys", dict)()]
        rows = [trial.rows[-1] for trial in (default, changed)]
        if key == "theta":  # The note says that it still sets the time of an upload.
            rows = [row | {"seconds": 0, "joules": 0} for row in rows]
        assert (key in listed) == (rows[0] == rows[1]) == is_idle


def test_the_default_momentum_is_accepted_and_called_idle(tiny):
    def idle_keys(**options):
        return make_trial(**tiny, algorithm={"name": "fedavg", "momentum": 0.9, **options}).algorithm.idle_keys()

    assert "algorithm.server=momentum" in idle_keys()["algorithm.momentum"]
    assert "algorithm.momentum" not in idle_keys(server="adam")
