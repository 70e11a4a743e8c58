"""``fedwireless.check``: every built-in passes, and a class that breaks a rule is told which."""

import pkgutil
import random
from pathlib import Path

import networks
import numpy as np
import plugins
import pytest
import torch
from numpy.random import default_rng

import fedwireless
from fedwireless import FedWirelessError
from fedwireless.core.components import GROUPS, choices


@pytest.fixture
def data(blobs):
    return {"data": blobs[2]}


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in GROUPS for name in choices(group)])
def test_every_built_in_passes(group, name, data, inputs_of):
    keys = {} if group == "data" or name == "cnn" else data
    fedwireless.check(pkgutil.resolve_name(choices(group)[name]), **keys | inputs_of(group, name))


@pytest.fixture
def inputs_of(blobs):
    def inputs_of(group, name):
        np.savetxt("sinr.csv", np.random.default_rng(0).normal(2, 6, (12, 12)), delimiter=",")
        rows = "".join(f"{row % 7},{row % 12},{row // 12 % 2}\n" for row in range(72))
        Path("owned.csv").write_text("a,who,label\n" + rows)
        Path("spells.csv").write_text("ue,start,end\n" + "".join(f"{ue},{ue / 100},9\n" for ue in range(12)))
        if name == "fashion_mnist":
            write_idx_set("root/FashionMNIST/raw")
        return {
            ("channel", "trace"): {"channel.path": "sinr.csv"},
            ("availability", "trace"): {"availability.path": "spells.csv"},
            ("data", "file"): {"data.path": blobs[2]["path"]},
            ("partition", "column"): {"data": {"name": "file", "path": "owned.csv", "owner": "who"}},
            ("model", "linreg"): {"data": blobs[None]},
        }.get((group, name), {})

    return inputs_of


def write_idx_set(folder):
    Path(folder).mkdir(parents=True)
    images, labels = np.random.default_rng(0).integers(256, size=(200, 28, 28), dtype=np.uint8), np.arange(200) % 10
    for part in ("train", "t10k"):
        for kind, values in (("images-idx3", images), ("labels-idx1", labels.astype(np.uint8))):
            header = np.array([0x800 + values.ndim, *values.shape], ">u4").tobytes()
            Path(folder, f"{part}-{kind}-ubyte").write_bytes(header + values.tobytes())


class Halved(fedwireless.Compression):
    def upload_bits(self, size):
        return 16 * size

    def send(self, ues, updates, used=1.0):
        return updates * 2 * (self.rng.random(updates.shape) < 0.5)


class Striped(fedwireless.Partition):
    def split(self, dataset, num_ues, samples_per_ue, rng):
        return fedwireless.Shares.from_sizes(rng.permutation(2 * num_ues), [2] * num_ues)


class Doubled(fedwireless.Regulariser):
    def penalty(self, xi):
        return fedwireless.Penalty(l2=2 * xi)


class Blobs(fedwireless.Source):
    def read(self, target):
        return fedwireless.Contents("blobs", fedwireless.Rows(np.arange(80.0).reshape(40, 2), np.arange(40) % 2))


@pytest.mark.parametrize("plug_in", [plugins.Hoarder, "plugins.InPlace", plugins.Median, Halved, Striped, Doubled])
def test_sound_plug_ins_pass(plug_in, data):
    fedwireless.check(plug_in, **data)


def test_so_do_a_source_and_a_module(data):
    fedwireless.check(Blobs)
    fedwireless.check(networks.Normalised, **data)


def broken(base, **members):
    return type("Broken", (base,), members)


def picks(draw):
    return broken(fedwireless.Policy, select=lambda self, view: [draw(self) % 12])


class Counter(fedwireless.Policy):
    def start(self):
        count = iter(range(1000))
        self.next = lambda: next(count)

    def select(self, view):
        return [self.next() % 12]


class Forgetful(plugins.Lottery):
    def state_dict(self):
        return {"rng": self.rng}


class SelfSeeded(plugins.Lottery):
    def start(self):
        super().start()
        self.rng = np.random.default_rng(7)


CALLS = iter(range(10**6))


class CountsInItsClass(fedwireless.Policy):
    rounds = 0

    def select(self, view):
        CountsInItsClass.rounds += 1
        return [self.rounds % self.cell.num_ues]


class SeedsTorch(fedwireless.Policy):
    def select(self, view):
        torch.manual_seed(view.round)
        return torch.randperm(12)[:3]


class LoadsANetwork(fedwireless.Policy):
    def start(self):
        self.network = torch.nn.Linear(1, 1)
        self.network.load_state_dict({"weight": torch.ones(1, 1), "bias": torch.zeros(1)})

    def select(self, view):
        return self.network(torch.tensor(view.signal).float()[:, None])[:, 0].topk(3).indices


class SeedsANetwork(LoadsANetwork):
    def start(self):
        torch.manual_seed(self.rng.integers(2**32))
        self.network = torch.nn.Linear(1, 1)


class DrawsInTwoPieces(fedwireless.Channel):
    """A block's signals all come before its interference, so a block is not its rounds one by one."""

    def draw(self, rounds):
        return fedwireless.Conditions(self.rng.exponential(size=(rounds, 12)), self.rng.exponential(size=(rounds, 3)))


class ClaimsBlocks(DrawsInTwoPieces):
    @fedwireless.fast_path()
    def draw(self, rounds):
        return super().draw(rounds)


class DrawsInOnePiece(fedwireless.Channel):
    @fedwireless.fast_path()
    def draw(self, rounds):
        return fedwireless.Conditions(*np.hsplit(self.rng.exponential(size=(rounds, 15)), [12]))


@pytest.mark.parametrize(
    ("plug_in", "message"),
    [
        (broken(fedwireless.Policy, select=lambda self, view: view.signal > 0), "with shape"),
        (broken(fedwireless.Policy, select=lambda self, view: view.signal + np.ones(5)), "ValueError.*shapes"),
        (broken(fedwireless.Channel, draw=lambda self, rounds: (np.ones(3), np.ones(3))), "signal of shape"),
        (broken(fedwireless.Uplink, deliver=lambda self, sent: fedwireless.Delivery([True] * 7, 1, 1)), "for each of"),
        (broken(fedwireless.Compute, per_sample=lambda self, *given: (1.0, 1.0)), r"shape \(12,\)"),
        (broken(plugins.Median, step=lambda self, ues: setattr(self, "weights", np.ones((5, 1)))), "flat vector"),
        (broken(Halved, send=lambda self, ues, updates, used=1: updates.sum(axis=1)), "shape of the updates"),
        (broken(Striped, split=lambda self, *given: fedwireless.Shares.from_sizes([0], [1])), r"shape \(12,\)"),
        (broken(Doubled, penalty=lambda self, xi: xi), "Penalty"),
        (broken(fedwireless.Availability, available=lambda self, *when: np.arange(3)), "true or false for each UE"),
        (broken(fedwireless.Availability, next_return=lambda self, now: np.full(12, now + 1)), "is then not there"),
        (broken(fedwireless.Battery, start=lambda self: None), "charge must give a number"),
        (broken(fedwireless.Downlink, broadcast=lambda self, bits: 1.0), "must return Broadcast"),
        (picks(lambda self: np.random.randint(12)), "numpy.random"),
        (picks(lambda self: random.randrange(12)), "random module"),
        (picks(lambda self: np.random.default_rng().integers(12)), "does not repeat"),
        (picks(lambda self: next(CALLS) // 5), "in a global"),
        (SelfSeeded, "same in every trial"),
        (CountsInItsClass, "no state in the class"),
        (picks(lambda self: int(torch.randint(12, ()))), "torch's global generator"),
        (SeedsTorch, "torch.manual_seed a seed that is the same"),
        (picks(lambda self: np.random.default_rng(0).integers(12)), "default_rng a seed that is the same"),
        (picks(lambda self: default_rng(seed=3).integers(12)), "default_rng a seed that is the same"),
        (broken(Striped, split=lambda self, *given: Striped().split(*given[:3], default_rng(0))), "in every trial"),
        (ClaimsBlocks, "fast path that differs"),
        (picks(lambda self: 0)(), "an instance of Broken"),
        (broken(fedwireless.Policy, select=lambda self, view: [[1], [2, 3]]), "unequal lengths"),
        (broken(fedwireless.Policy, select=lambda self, view: range(10)), "runs with K=12 and N=3"),
        (Counter, "loses state on a resume"),
        (Forgetful, "loses state on a resume"),
        (int, "Cannot check int"),
    ],
)
def test_a_broken_rule_is_named(plug_in, message, data):
    with pytest.raises(FedWirelessError, match=message):
        fedwireless.check(plug_in, **data)


@pytest.mark.parametrize(
    "plug_in",
    [
        LoadsANetwork,
        SeedsANetwork,
        DrawsInTwoPieces,
        DrawsInOnePiece,
        picks(lambda self: default_rng(self.rng.integers(2**32)).integers(12)),
    ],
)
def test_their_sound_neighbours_pass(plug_in, data):
    fedwireless.check(plug_in, **data)


def test_a_key_cannot_choose_another_class_than_the_one_to_check(data):
    with pytest.raises(FedWirelessError, match="policy= can only give its options"):
        fedwireless.check(plugins.Lottery, **data, policy="rr")
    fedwireless.check(pkgutil.resolve_name(choices("policy")["rr"]), **data, policy={"name": "rr", "reshuffle": True})


def test_it_leaves_the_generators_of_the_process_as_they_were(data):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before = states()
    with pytest.raises(FedWirelessError):
        fedwireless.check(SeedsTorch, **data)
    assert states() == before
    assert np.random.default_rng is default_rng
