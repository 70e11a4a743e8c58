"""The public names suffice, and the import paths of the releases still lead somewhere."""

import ast
import dataclasses
import importlib
import inspect
import pkgutil
import runpy
import shutil

import numpy as np
import pytest

import fedwireless
from fedwireless.core.components import choices
from fedwireless.core.moved import MOVED
from fedwireless.simulation.config import BASES, configure

RELEASED = {
    "policy": {
        **{"rs": "radio.policies.RandomScheduling", "rr": "radio.policies.RoundRobin", "age": "radio.policies.Age"},
        **{"pf": "radio.policies.ProportionalFair", "ns": "radio.policies.NoScheduling"},
        **{"best_channel": "radio.policies.BestChannel", "one_shot": "radio.policies.OneShot"},
        **{"multi_round": "radio.policies.MultiRound", "oort": "radio.client_aware.oort.Oort"},
        "fastest": "radio.client_aware.fastest.Fastest",
        "importance": "radio.client_aware.importance.Importance",
        "power_of_choice": "radio.client_aware.candidates.PowerOfChoice",
        "update_norm": "radio.client_aware.candidates.UpdateNorm",
    },
    "channel": {
        **{"cell": "radio.single_cell.SingleCell", "ideal": "radio.channel.Ideal"},
        **{"ppp": "radio.ppp.PoissonNetwork", "trace": "radio.trace.Trace"},
    },
    "compute": {"cpu": "radio.compute.Cpu", "none": "radio.compute.Compute"},
    "algorithm": {
        **{"cocoa": "learning.cocoa.Cocoa", "cocoa_paper": "learning.cocoa_paper.CocoaPaper"},
        **{"fedavg": "learning.fedavg.FedAvg", "fedvarp": "learning.fedvarp.FedVarp"},
        "scaffold": "learning.scaffold.Scaffold",
    },
    "compression": {
        **{"none": "learning.compression.Compression", "topk": "learning.compression.TopK"},
        "quantise": "learning.compression.Quantise",
    },
    "model": {
        **{"cnn": "learning.models.Cnn", "mlp": "learning.models.Mlp", "svm": "learning.models.Svm"},
        **{"kmeans": "learning.models.KMeans", "linreg": "learning.models.LinearRegression"},
        "logreg": "learning.models.LogisticRegression",
    },
    "data": {"mnist": "data.images.Mnist", "file": "data.File"},
}


@pytest.mark.parametrize("group", RELEASED)
def test_a_released_path_is_the_built_in(group):
    for name, path in RELEASED[group].items():
        keys = {"data.path": "any.csv"} if name == "file" else {}
        component = getattr(configure({group: f"fedwireless.{path}", **keys}), group)
        assert (component.name, component.target) == (name, None)


def test_every_moved_module_imports_and_has_the_names_of_its_new_homes():
    for old, homes in MOVED.items():
        module = importlib.import_module(f"fedwireless.{old}")
        for home in (importlib.import_module(f"fedwireless.{home}") for home in homes):
            for name, member in vars(home).items():
                assert getattr(member, "__module__", None) != home.__name__ or getattr(module, name) is member
    with pytest.raises(ImportError):
        from fedwireless.radio.ppp import Nothing  # noqa: F401


def test_every_group_has_a_public_base_class():
    assert all(getattr(fedwireless, base.__name__) is base for base in BASES.values())
    assert all(getattr(fedwireless, name) for name in fedwireless.__all__)


@pytest.mark.parametrize(
    ("group", "name"),
    [
        *((group, name) for group in ("policy", "uplink") for name in choices(group) if name != "one_shot"),
        *(("algorithm", name) for name in ("scaffold", "fedvarp", "fednova", "feddyn")),
        *(("availability", "random"), ("availability", "spells"), ("battery", "finite"), ("downlink", "broadcast")),
    ],
)
def test_a_copy_of_a_built_in_needs_only_public_names_and_gives_its_numbers(tiny, group, name):
    original = pkgutil.resolve_name(choices(group)[name])
    shutil.copy(inspect.getfile(original), "mine.py")
    imports = [
        node.module
        for node in ast.walk(ast.parse(inspect.getsource(inspect.getmodule(original))))
        if isinstance(node, ast.ImportFrom)
    ]
    assert not [module for module in imports if module.startswith("fedwireless.")]
    copy = runpy.run_path("mine.py", run_name=__name__)[original.__name__]
    ours, theirs = (fedwireless.run(**tiny | {"algorithm": "fedavg", group: choice}) for choice in (name, copy))
    assert "_target_" in theirs.config[group]
    np.testing.assert_allclose(theirs.frame(), ours.frame(), rtol=1e-9)


def test_a_run_records_a_version_that_no_release_had(tiny):
    assert fedwireless.run(**tiny).summary["versions"]["fedwireless"] == fedwireless.__version__ != "0.1.0"


def test_a_plug_in_may_have_a_required_field_with_the_name_of_a_newer_hook(tiny):
    @dataclasses.dataclass
    class Picky(fedwireless.Policy):
        metrics: str
        count: int

        def select(self, view):
            return view.best(view.signal, self.count)

    assert fedwireless.run(**tiny, policy={"_target_": Picky, "metrics": "a", "count": 1}).final("scheduled")[0] == 20
