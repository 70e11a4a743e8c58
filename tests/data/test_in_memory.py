"""Users' arrays and Datasets, with small fixtures in the formats that torchvision reads."""

import functools
import pickle
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import python
from PIL import Image
from torch.utils.data import DataLoader, IterableDataset, Subset, TensorDataset
from torchvision import datasets, transforms

import fedwireless
from fedwireless.core.errors import ConfigError, DataError
from fedwireless.simulation.config import configure

SMALL = {"K": 4, "N": 2, "rounds": 3, "trials": 1, "plot": False}
RNG = np.random.default_rng(0)
IMAGES, LABELS = RNG.integers(256, size=(36, 3, 32, 32), dtype=np.uint8), np.arange(36) % 3
X = RNG.standard_normal((36, 4)) + 3 * np.eye(4)[LABELS]
NAMES = ["plane", "car", "bird"]
NORMALISED = transforms.Compose([transforms.ToTensor(), transforms.Normalize((0.5, 0.4, 0.3), (0.2, 0.25, 0.3))])


def load(data, **options):
    settings = {"data": data} | {f"data.{key}": value for key, value in options.items()}
    return configure(settings).data.create().load()


@pytest.fixture
def cifar(monkeypatch):
    monkeypatch.setattr("torchvision.datasets.cifar.check_integrity", lambda path, md5: Path(path).exists())
    (folder := Path("cifar/cifar-10-batches-py")).mkdir(parents=True)
    for index, name in enumerate([*(f"data_batch_{number}" for number in range(1, 6)), "test_batch"]):
        rows = slice(6 * index, 6 * index + 6)
        (folder / name).write_bytes(
            pickle.dumps({"data": IMAGES[rows].reshape(6, -1), "labels": LABELS[rows].tolist()})
        )
    (folder / "batches.meta").write_bytes(pickle.dumps({"label_names": NAMES}))
    return "cifar"


def image_folder(root, names, side=lambda index: 8):
    """An image's red is the length of its class's name."""
    for name in names:
        Path(root, name).mkdir(parents=True)
        for index in range(5):
            Image.new("RGB", (side(index), 8), (len(name), index, 200)).save(Path(root, name, f"{index}.png"))
    return root


def test_cifar_keeps_its_parts_names_and_bytes(cifar):
    data = load(datasets.CIFAR10, root=Path(cifar))
    assert data.classes == NAMES and data.x_train.dtype == np.uint8
    assert np.array_equal(data.x_train, IMAGES[:30]) and np.array_equal(data.y_train, LABELS[:30])
    assert np.array_equal(data.x_test, IMAGES[30:])
    with pytest.raises(ConfigError, match="Use a classifier"):
        fedwireless.run(data=datasets.CIFAR10(cifar), model="linreg", **SMALL)
    for classes in (["bird", "plane"], [0, 2]):
        some = load(functools.partial(datasets.CIFAR10, cifar), classes=classes, test_samples=2)
        assert some.classes == ["plane", "bird"] and len(some.y_test) == 2
        assert np.array_equal(some.x_train, IMAGES[:30][LABELS[:30] != 1])


@pytest.mark.release
def test_the_command_line_and_a_file_name_a_dataset_and_resume(cifar, train):
    words = ["K=4", "N=2", "trials=1", "plot=false", "model=logreg"]
    status, text = train("data=torchvision.datasets.CIFAR10", "data.root=cifar", *words, "rounds=2", "hydra.run.dir=a")
    assert status == 0, text
    assert train("resume=a", "rounds=4")[0] == 0
    Path("mine.yaml").write_text(
        "data:\n  _target_: torchvision.datasets.CIFAR10\n  root: cifar\n  transform:\n"
        "    _target_: torchvision.transforms.Compose\n    transforms: [{_target_: torchvision.transforms.ToTensor}]\n"
    )
    status, text = train("--config-name", "mine.yaml", *words, "rounds=4", "hydra.run.dir=b")
    assert status == 0, text
    assert fedwireless.load_run("a").final("objective") == fedwireless.load_run("b").final("objective")


def test_emnist_keeps_its_split_and_is_divided_by_train():
    (folder := Path("EMNIST/raw")).mkdir(parents=True)
    for part, rows in (("train", slice(30)), ("test", slice(30, None))):
        for kind, x in (("images-idx3", IMAGES[rows, 0, :28, :28]), ("labels-idx1", np.uint8(LABELS[rows] + 1))):
            header = struct.pack(f">xxBB{x.ndim}I", 8, x.ndim, *x.shape)
            (folder / f"emnist-letters-{part}-{kind}-ubyte").write_bytes(header + x.tobytes())
    data = load("torchvision.datasets.EMNIST", root=".", split="letters")
    assert data.classes == ["a", "b", "c"] and np.array_equal(data.x_test, IMAGES[30:, :1, :28, :28])


class BySplit(TensorDataset):
    def __init__(self, split="train", download=True):
        assert not download
        rows = {"train": slice(20), "val": slice(20, 26), "test": slice(26, None)}[split]
        super().__init__(torch.tensor(X[rows]), torch.tensor(LABELS[rows]))


def test_split_makes_the_parts_and_nothing_downloads():
    assert np.array_equal(load(BySplit).x_test, X[26:])
    assert np.array_equal(load(BySplit, test_split="val").x_test, X[20:26])
    assert len(load(BySplit, test_split=None).x_test) == 4


def test_a_test_folder_that_lacks_a_class_is_matched_by_name():
    root = image_folder("a", ["ant", "bear", "camel"])
    assert len(load(datasets.ImageFolder, root=root).y_test) == 3
    data = load(datasets.ImageFolder, root=root, test_root=image_folder("b", ["bear", "camel"]))
    assert [len(data.classes[label]) for label in data.y_test] == data.x_test[:, 0, 0, 0].tolist() == [4] * 5 + [5] * 5


def test_folders_of_uneven_images_or_of_parts():
    root = image_folder("a", ["ant", "bear"], side=lambda index: 8 + index)
    with pytest.raises(DataError, match=r"data\.resize"):
        load(datasets.ImageFolder, root=root)
    assert load(datasets.ImageFolder, root=root, resize=[4, 6]).x_train.shape == (8, 3, 4, 6)
    with pytest.raises(DataError, match=r"data\.test_root"):
        load(datasets.ImageFolder, root=image_folder("b", ["train", "test"]))


@pytest.mark.parametrize("transform", [transforms.ToTensor(), NORMALISED])
def test_transformed_images_stay_8_bit_and_the_saved_model_takes_them_transformed(cifar, transform):
    parts = tuple(datasets.CIFAR10(cifar, train=train, transform=transform) for train in (True, False))
    floats = [torch.stack([x for x, _ in part]) for part in parts]
    assert np.array_equal(load(parts).x_train, IMAGES[:30]) and load(parts).x_train.dtype == np.uint8
    for scale in ("none", "standard"):
        forms = {"coded": parts, "plain": (floats[0], LABELS[:30], floats[1], LABELS[30:])}
        for name, data in forms.items():
            fedwireless.run(data={"_target_": data, "scale": scale}, model="mlp", folder=name + scale, **SMALL)
        coded, plain = (fedwireless.load_model(name + scale).scores(floats[1]) for name in forms)
        np.testing.assert_allclose(coded, plain, atol=1e-4)


def test_images_become_floats_when_one_is_not_8_bit():
    x = torch.tensor(IMAGES) / 255
    x[20] += 0.001
    data = load((TensorDataset(x[:30], torch.tensor(LABELS[:30])), TensorDataset(x[30:], torch.tensor(LABELS[30:]))))
    assert np.array_equal(data.x_train, x[:30]) and np.array_equal(data.x_test, x[30:])


def test_augmentation_is_seeded_and_said(cifar):
    flip = transforms.RandomHorizontalFlip()
    first = load(datasets.CIFAR10, root=cifar, transform=flip)
    state = torch.manual_seed(5).get_state()
    assert load(datasets.CIFAR10, root=cifar, transform=flip).checksum == first.checksum
    assert torch.equal(state, torch.get_rng_state()) and not np.array_equal(first.x_train, IMAGES[:30])
    assert "not repeated" in first.notes[0] and not load(datasets.CIFAR10, root=cifar).notes


@pytest.mark.parametrize("scale", ["global", "standard", "max_abs"])
def test_loading_and_scaling_make_no_float_copy(scale):
    x, y = np.tile(IMAGES, (60, 1, 1, 1)), np.tile(LABELS, 60)
    source = configure({"data": (x, y, IMAGES, LABELS), "data.scale": scale}).data.create()
    tracemalloc.start()
    source.scaler(source.load())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes


def test_every_form_gives_the_numbers_of_a_file():
    np.savez("d.npz", x_train=X[:30], y_train=LABELS[:30], x_test=X[30:], y_test=LABELS[30:])
    expected = fedwireless.run(data={"name": "file", "path": "d.npz"}, **SMALL).final("objective")
    arrays = (X[:30], LABELS[:30], X[30:], LABELS[30:])
    tensors = tuple(map(torch.tensor, arrays))
    whole = TensorDataset(torch.tensor(X), torch.tensor(LABELS))
    subsets = (Subset(whole, range(30)), Subset(whole, range(30, 36)))
    for data in (arrays, tensors, [array.tolist() for array in arrays], (arrays[:2], arrays[2:]), subsets):
        assert fedwireless.run(data=data, **SMALL).final("objective") == expected


def test_tokens_stay_integers_and_values_are_regressed_on():
    tokens = torch.tensor(IMAGES[:, 0, 0]).long() * 1000
    for data in ((tokens, LABELS), TensorDataset(tokens, torch.tensor(LABELS))):
        assert load(data).x_train.dtype == np.int64
    result = fedwireless.run(data=(X, X @ [1, 2, 0, 0.5]), model="linreg", **SMALL | {"rounds": 300, "xi": 1e-3})
    assert result.final("mse") < 0.05


def test_a_resume_asks_for_the_same_data():
    fedwireless.run(data=(X, LABELS), folder="a", **SMALL)
    with pytest.raises(ConfigError, match="Pass the same one again"):
        fedwireless.run(resume="a", rounds=6)
    with pytest.raises(ConfigError, match="data has changed"):
        fedwireless.run(resume="a", rounds=6, data=(X + 1, LABELS))
    whole = fedwireless.run(data=(X, LABELS), **SMALL | {"rounds": 6})
    assert fedwireless.run(resume="a", rounds=6, data=(X, LABELS)).final("objective") == whole.final("objective")


def test_sweeps_take_data_and_tell_sets_apart():
    with pytest.raises(ConfigError, match="same name"):
        fedwireless.sweep({"data": [(X, LABELS), (X**2, LABELS)]}, **SMALL)
    grid = {"data": [{"_target_": (X, LABELS), "name": "raw"}, {"_target_": (X**2, LABELS), "name": "squared"}]}
    results = fedwireless.sweep(grid | {"data.samples_per_ue": [2]}, folder="s", **SMALL)
    assert [result.summary["data"]["source"] for result in results] == ["raw", "squared"]
    assert len({result.folder for result in results}) == 2


@pytest.mark.release
def test_arrays_import_no_torch():
    script = (
        "import fedwireless, numpy as n, sys; fedwireless.run(data=(n.eye(20), n.arange(20) % 2), K=4, N=2, rounds=1)"
    )
    python("-c", script + "; assert 'torch' not in sys.modules")


class Stream(IterableDataset):
    def __iter__(self):
        return iter(X)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Stream, {}, "is a stream"),
        (Stream(), {}, "is a stream"),
        (DataLoader(BySplit(download=False)), {}, r"\.dataset"),
        (Path("a.csv"), {}, "data=file"),
        (datasets.CIFAR10, {}, "root"),
        (datasets.CIFAR10, {"root": "."}, "data.download=true"),
        (datasets.CIFAR10, {"root": ".", "train": False}, "set for each part"),
        (datasets.CIFAR10, {"rot": "."}, "Did you mean 'data.root'"),
        (BySplit, {"split": "test"}, "would be the training part"),
        (BySplit, {"max_gb": 1e-7}, "data.max_gb"),
        (BySplit, {"resize": 4}, "PIL"),
        ((X[:30], X[30:], LABELS[:30], LABELS[30:]), {}, "The order is"),
        ((X, LABELS, X), {}, "must be arrays"),
        ((X, LABELS, X[:, :2], LABELS), {}, "test sample has shape"),
        ((X, LABELS), {"root": "."}, "Unknown key"),
        ((np.where(X[7, 1] == X, np.nan, X), LABELS), {}, "index 7"),
        ({"x": X, "y": LABELS}, {}, "_target_"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises((ConfigError, DataError), match=message):
        load(data, **options)
