import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, contents

import fedwireless
from fedwireless.core.errors import ConfigError
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.simulation.config import configure
from fedwireless.simulation.upgrading import upgraded, with_defaults


@dataclass
class Inheriting(FedAvg):
    pass


def forget(folder, key):
    """Make ``folder`` look as if it was written before ``key`` existed."""
    path = Path(folder, "summary.json")
    summary = json.loads(path.read_text())
    group, _, name = key.rpartition(".")
    del (summary["config"][group] if group else summary["config"])[name]
    path.write_text(json.dumps(summary))


@pytest.mark.parametrize(
    ("settings", "key", "default", "other"),
    [
        ({}, "noise", 0.0, 1e-9),
        ({}, "algorithm.passes", 10, 3),
        ({}, "compression", "none", "topk"),
        ({}, "channel", "ppp", "ideal"),
        ({"algorithm": Inheriting}, "algorithm.prox", 0.0, 0.5),
    ],
)
def test_a_key_that_came_later_counts_as_its_default(tiny, settings, key, default, other):
    new = fedwireless.run(folder="run", **tiny | settings)
    forget("run", key)
    before = contents("run")
    if not settings:
        assert with_defaults(fedwireless.load_run("run").config) == with_defaults(new.config)
    with pytest.raises(ConfigError, match=rf"{key}={other} \(it was {default}\)"):
        fedwireless.run(resume="run", **{key: other})
    assert fedwireless.run(resume="run", **{key: default}).status == "complete"
    assert contents("run") == before
    longer = fedwireless.run(**tiny | settings | {"rounds": 30})
    np.testing.assert_equal(fedwireless.run(resume="run", rounds=30).metrics, longer.metrics)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/format_1/*/summary.json")), ids=lambda path: path.parent.name)
def test_a_released_config_upgrades_to_what_it_resolves_to_today(path):
    stored = json.loads(path.read_text())["config"]
    config = configure(stored)
    assert upgraded(stored, config) == config.as_dict()
