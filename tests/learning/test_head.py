import numpy as np
import pytest

import fedwireless


def test_eta_counts_the_warm_up_after_the_features_freeze(tiny):
    settings = tiny | {"model": "mlp", "trials": 1, "rounds": 10, "eval_every": 1}
    metrics = fedwireless.run(algorithm={"name": "cocoa", "warmup": 5}, **settings).metrics
    assert np.isnan(metrics["duality_gap"][5]) and np.isfinite(metrics["duality_gap"][-2])
    assert metrics["eta"][1:] == pytest.approx(metrics["decoded"][1:] / metrics["scheduled"][1:])
