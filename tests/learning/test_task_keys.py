"""Augmentation, validation and callbacks; and the keys of a task with the rest of the product."""

import numpy as np
import pytest
import torch
import zoo
from plain_torch import EPOCHS, ROUNDS, assert_same_state, data_of, on_clients, plain_fedavg, split
from torch import nn
from torch.nn import functional

import fedwireless
from fedwireless.core.errors import ConfigError, FedWirelessError
from fedwireless.learning.neural.augmenting import Augmenter


def images():
    torch.manual_seed(0)
    return split(torch.rand(40, 1, 16, 16), torch.arange(40) % 3)


@pytest.mark.parametrize("build", [zoo.perceptron, zoo.Tied, lambda: nn.Sequential(zoo.perceptron(), nn.Softsign())])
def test_augmentation_reaches_training_alone(build):
    (clients, test), module = images(), build()
    result = fedwireless.run(model=module, augment=torch.neg, folder="run", **on_clients(clients, test))
    plain = plain_fedavg(module, clients, functional.cross_entropy, lambda module, x: module(-x))
    assert_same_state(fedwireless.load_model("run", module=module).module, plain)
    x, y = map(torch.cat, zip(*clients, strict=True))
    assert result.final("objective")[0] == pytest.approx(functional.cross_entropy(plain(x), y).item(), rel=1e-4)


def test_each_batch_has_draws_of_its_own_that_the_seed_repeats():
    def drawn(**keys):
        draws = set()

        def noting(x):
            draws.add(torch.rand(()).item())
            return x

        fedwireless.run(model=zoo.perceptron, augment=noting, **on_clients(*images(), **keys))
        return draws

    first = drawn(threads=1)
    assert len(first) >= ROUNDS * 3 * EPOCHS and drawn(threads=2) == first and first.isdisjoint(drawn(seed=1))


def test_crop_flip_takes_every_crop_of_the_padded_image_and_moves_the_mask():
    image = torch.arange(1.0, 37).view(1, 1, 6, 6)
    x, y = Augmenter("crop_flip", -100)(image.repeat(3000, 1, 1, 1), image[0].long().repeat(3000, 1, 1), 0)
    padded = np.pad(image[0, 0], 4)
    crops = [padded[top : top + 6, left : left + 6] for top in range(9) for left in range(9)]
    assert {own.tobytes() for own in x[:, 0].numpy()} == {own[:, ::way].tobytes() for own in crops for way in (1, -1)}
    assert torch.equal(y, x[:, 0].long().masked_fill(x[:, 0] == 0, -100))


def test_torchvision_moves_masks_with_their_images():
    from torchvision.transforms import v2

    x = torch.rand(2, 1, 4, 4)
    new, y = Augmenter(v2.RandomHorizontalFlip(1), 0)(x, (x[:, 0] > 0.5).long(), 0)
    assert torch.equal(new, x.flip(-1)) and torch.equal(y.bool(), new[:, 0] > 0.5)


def overfitting(test_labels=0, **keys):
    """The labels are noise, so the validation loss soon rises."""
    rng = np.random.default_rng(0)
    arrays = rng.standard_normal((60, 8)), rng.integers(2, size=60), np.eye(8), (np.arange(8) + test_labels) % 2
    settings = {"model": "mlp", "K": 3, "N": 3, "channel": "ideal", "eval_every": 1, "rounds": 40, "plot": False}
    return fedwireless.run(data={"_target_": arrays, "validation_fraction": 0.25}, **settings | keys)


class Keeping(fedwireless.Callback):
    def __init__(self, last=None):
        self.last, self.scores = last, {}

    def on_trial(self, trial):
        self.scores[trial.row["round"]] = trial.model().scores(np.eye(8))
        if trial.row["round"] == self.last:
            trial.stop("that is enough")


def test_patience_stops_after_the_best_row_whose_model_is_kept():
    keeping, keys = Keeping(), {"stop": {"patience": 3}, "algorithm": {"lr": 0.1}}
    result = overfitting(folder="run", callbacks=[keeping], **keys)
    best = int(result.metrics["validation_loss"].argmin())
    assert result.final("round")[0] == best + 3 < 40
    np.testing.assert_array_equal(fedwireless.load_model("run", best=True).scores(np.eye(8)), keeping.scores[best])
    np.testing.assert_array_equal(fedwireless.load_model("run").scores(np.eye(8)), keeping.scores[best + 3])
    assert np.genfromtxt("run/ues.csv", delimiter=",", names=True)["samples"].sum() == 45
    np.testing.assert_array_equal(overfitting(1, **keys).metrics["validation_loss"], result.metrics["validation_loss"])


def test_the_best_model_survives_a_resume():
    overfitting(folder="whole", rounds=8, algorithm={"lr": 0.1})
    overfitting(folder="parts", rounds=6, algorithm={"lr": 0.1})
    overfitting(resume="parts", rounds=8, algorithm={"lr": 0.1})
    whole, parts = (fedwireless.load_model(name, best=True).scores(np.eye(8)) for name in ("whole", "parts"))
    np.testing.assert_array_equal(whole, parts)


def test_a_callback_ends_each_trial_with_everything_saved():
    result = overfitting(folder="run", callbacks=[keeping := Keeping(last=2)], trials=2)
    assert result.status == "complete" and fedwireless.load_run("run").final("round").tolist() == [2, 2]
    assert "that is enough" in " ".join(result.summary["notes"])
    np.testing.assert_array_equal(fedwireless.load_model("run", trial=1).scores(np.eye(8)), keeping.scores[2])


TASK = {"model": "zoo.Dropped", "augment": "crop_flip", "loss": "torch.nn.MultiMarginLoss", "theta": -10}


@pytest.mark.parametrize("policy", ["oort", "power_of_choice", "importance"])
def test_a_resumed_task_equals_an_unbroken_one(policy):
    keys = TASK | data_of((16, 16)) | {"N": 2, "policy": policy, "eval_every": 1, "plot": False}
    keys["metrics"] = {"entropy": "torch.nn.functional.cross_entropy"}
    whole = fedwireless.run(rounds=4, **keys)
    fedwireless.run(rounds=2, folder="run", **keys)
    np.testing.assert_equal(dict(fedwireless.run(resume="run", rounds=4).metrics), dict(whole.metrics))


def test_a_resume_needs_the_same_function():
    keys = data_of((16, 16)) | {"model": "zoo.Dropped", "rounds": 1, "plot": False}
    fedwireless.run(augment=lambda x: x + 1, folder="run", **keys)
    with pytest.raises(FedWirelessError, match="augment"):
        fedwireless.run(resume="run", rounds=2)
    with pytest.raises(ConfigError, match="augment"):
        fedwireless.run(resume="run", rounds=2, augment=lambda x: x + 2)
    assert fedwireless.run(resume="run", rounds=2, augment=lambda x: x + 1).final("round") == [2]


@pytest.mark.release
def test_a_sweep_over_import_paths_has_the_metric_in_its_table(train, capsys):
    from fedwireless.cli.plot import main as plot

    data_of((16, 16))
    words = ["model=zoo.Dropped", "data=file", "data.path=data.npz", "K=3", "N=3", "rounds=2", "augment=crop_flip"]
    words += ["loss=torch.nn.CrossEntropyLoss,torch.nn.MultiMarginLoss", "hydra.sweep.dir=sweep", "theta=-25"]
    status, said = train("-m", *words, "metrics.entropy=torch.nn.functional.cross_entropy")
    assert status == 0, said
    assert plot(["sweep", "--metric", "entropy"]) == 0
    assert "entropy" in (table := capsys.readouterr().out) and "MultiMarginLoss" in table
