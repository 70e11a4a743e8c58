import pkgutil
from typing import NamedTuple

import numpy as np
import pytest
from helpers import finish, make_trial

from fedwireless.core.components import choices
from fedwireless.core.errors import PluginError, StorageError
from fedwireless.core.state import Stateful, names_its_state, restore, saves, snapshot
from fedwireless.core.streams import Streams
from fedwireless.radio.policies.age import Age


def holding(declaration, **attributes):
    owner = declaration(type("Owner", (Stateful,), {}))()
    vars(owner).update(attributes)
    return owner


@pytest.mark.parametrize("group", ["policy", "channel", "algorithm", "compression"])
def test_every_built_in_names_its_state(group):
    assert all(names_its_state(pkgutil.resolve_name(target)) for target in choices(group).values())


def test_an_attribute_can_be_renamed_but_not_in_silence():
    old = snapshot(holding(saves("total"), total=3))
    assert restore(*old, holding(saves(renamed={"total": "_sum"}), _sum=0))._sum == 3
    with pytest.raises(PluginError, match="_sum is not part"):
        restore(*old, holding(saves("total"), _sum=0))
    with pytest.raises(StorageError, match="lacks '_sum'"):
        restore(*old, holding(saves("_sum"), _sum=0))
    with pytest.raises(StorageError, match="unknown 'total'"):
        restore(*old, holding(saves()))


def test_an_added_name_may_be_missing_from_an_old_checkpoint():
    def new(**attributes):
        return holding(saves("total", added=["seconds"]), **attributes)

    assert vars(restore(*snapshot(holding(saves("total"), total=3)), new(total=0, seconds=1))) == {
        "total": 3,
        "seconds": 1,
    }
    assert restore(*snapshot(new(total=3, seconds=5)), new(total=0, seconds=1)).seconds == 5


def test_a_trial_refuses_a_checkpoint_without_its_duals(tiny):
    tree, arrays = snapshot(finish(make_trial(**tiny)))
    del tree["object"]["algorithm"]["list"][0]["object"]["duals"]
    with pytest.raises(StorageError, match="Cocoa lacks 'duals'"):
        restore(tree, arrays, make_trial(**tiny))


def test_a_subclass_of_a_built_in_keeps_its_further_attributes(tiny):
    class Counting(Age):
        def observe(self, scheduled, decoded, interference):
            super().observe(scheduled, decoded, interference)
            self.calls = getattr(self, "calls", 0) + 1

    done = finish(make_trial(**tiny, policy=Counting))
    policy = restore(*snapshot(done), make_trial(**tiny, policy=Counting)).first_cell.policy
    assert policy.calls == 20
    np.testing.assert_array_equal(policy.age, done.first_cell.policy.age)


def test_a_class_is_found_under_the_module_that_the_release_stored():
    assert restore({"instance": ["fedwireless.streams", "Streams", {"seed": 1, "trial": 2}]}, {}) == Streams(1, 2)
    with pytest.raises(StorageError, match=r"gone\.Thing"):
        restore({"instance": ["gone", "Thing", {}]}, {})


class Grown(NamedTuple):
    first: int
    second: int = 7


def test_a_record_may_gain_fields_with_defaults():
    def stored(*values):
        return restore({"record": [__name__, "Grown", {"tuple": list(values)}]}, {})

    assert (stored(1), stored(1, 2)) == (Grown(1, 7), Grown(1, 2))
    for values in [(), (1, 2, 3)]:
        with pytest.raises(StorageError, match="it now has 2"):
            stored(*values)
