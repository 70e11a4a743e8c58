"""Keys with which the user states what a file holds, and the notes and refusals that name them."""

import gzip
import json
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fedwireless
from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data import Column, File
from fedwireless.data.replacing import Replacer
from fedwireless.data.sources.choice import resolve_data
from fedwireless.results.readings import table_report

RNG = np.random.default_rng(0)
IS_HEARD = RNG.uniform(size=(40, 5)) < 0.3
POWERS = RNG.integers(-95, -40, size=(40, 5)).astype(float)
ROOMS = np.arange(40) % 2
IMAGES = RNG.integers(256, size=(6, 3, 2), dtype=np.uint8)
LABELS = np.array([3, 1, 1, 3, 3, 1], np.uint8)
KEYS = {"model": "logreg", "K": 2, "N": 2, "rounds": 2, "trials": 1, "plot": False, "fast": False}


def notes_of(contents):
    return " ".join(contents.notes)


def scans(unheard, name="scans.csv"):
    """Write received powers in which ``unheard`` stands for no signal, and return the features."""
    x = np.where(IS_HEARD, POWERS, unheard)
    if name.endswith(".npz"):
        np.savez(name, x_train=x, y_train=ROOMS)
    else:
        frame = pd.DataFrame(x).add_prefix("ap").assign(label=ROOMS)
        if "site" in name:
            frame.insert(0, "site", np.array(["north", "south", "west"])[np.arange(40) % 3])
        frame.to_csv(name, index=False)
    return x


def idx(name, array, code=8):
    Path(name).write_bytes(
        gzip.compress(struct.pack(f">xxBB{array.ndim}I", code, array.ndim, *array.shape) + array.tobytes())
    )
    return name


@pytest.mark.parametrize("name", ["scans.csv", "scans.npz"])
@pytest.mark.parametrize("code", [0, 127, -9999.5])
def test_a_code_that_fills_most_cells_is_noted_and_replaced(name, code):
    scans(code, name)
    assert f"data.replace={{{code}:" in notes_of(File(path=name).read("class"))
    contents = File(path=name, replace={code: -200}).read("class")
    np.testing.assert_array_equal(contents.train.x, np.where(IS_HEARD, POWERS, -200))
    assert contents.train.labels.tolist() == ROOMS.tolist()
    assert contents.notes == (f"data.replace made -200 of {code} in {(~IS_HEARD).sum()} cell(s).",)


def test_zeros_among_pixels_counts_and_flags_get_no_note():
    for others in (RNG.integers(1, 256, (40, 5)), RNG.integers(1, 7, (40, 5)), 1, RNG.lognormal(size=(40, 5))):
        assert not Replacer().code_notes(np.where(IS_HEARD, others, 0))


def test_each_cell_is_replaced_once_in_any_kind_of_array():
    swap = Replacer({1: 2, "2": 1, 7: 0})
    assert swap(np.array([1, 2, 3], np.uint8)).tolist() == [2, 1, 3] and "no effect on 7" in swap.notes()[2]
    assert swap(sparse.csr_array([[0.0, 1, 2]])).toarray().tolist() == [[0, 2, 1]]
    assert Replacer({0: -1})(sparse.csr_array([[0.0, 5]])).tolist() == [[-1, 5]]
    assert Replacer({255: -0.5})(np.array([255, 4], np.uint8)).tolist() == [-0.5, 4]
    assert Replacer({-999.9: 0})(np.array([-999.9, 4], np.float32).astype(float)).tolist() == [0, 4]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("scans.csv", 127, -110), ("scans.npz", 127, -110), ("site.csv", -np.inf, -110), ("site.csv", 127, None)],
)
def test_a_run_and_its_saved_model_see_the_replaced_numbers(name, old, new):
    raw = scans(old, name)
    clean = scans(np.nan if new is None else new, f"clean_{name}")
    data = {"name": "file", "path": name, "replace": {old: new}}
    result = fedwireless.run(data=data, folder="raw", **KEYS)
    expected = fedwireless.run(data={"name": "file", "path": f"clean_{name}"}, folder="clean", **KEYS)
    np.testing.assert_array_equal(result.metrics["objective"], expected.metrics["objective"])
    assert fedwireless.run(resume="raw", data={"replace": {float(old): new}}).status == "complete"
    if "site" in name:
        raw, clean = pd.read_csv(name), pd.read_csv(f"clean_{name}")
    scores = fedwireless.load_model("raw").scores(raw)
    np.testing.assert_array_equal(scores, fedwireless.load_model("clean").scores(clean))


@pytest.mark.release
def test_replace_is_one_setting_in_a_command_a_file_and_python(train):
    scans(127)
    Path("keys.yaml").write_text("data:\n  name: file\n  path: scans.csv\n  replace: {127.0: -110, -1: 0}\n")
    words = [f"{key}={value}".replace("False", "false") for key, value in KEYS.items()]
    assert train("--config-name", "keys.yaml", "hydra.run.dir=run", *words)[0] == 0
    assert train("resume=run", "rounds=3", "data.replace={-1:0,127:-110}")[0] == 0
    fedwireless.run(resume="run", rounds=4, data={"replace": {np.int64(127): -110, -1: 0}})
    resumed = fedwireless.run(resume="run", rounds=5)
    scans(-110, "clean.csv")
    expected = fedwireless.run(data={"name": "file", "path": "clean.csv"}, **KEYS | {"rounds": 5})
    np.testing.assert_allclose(resumed.final("objective"), expected.final("objective"))
    with pytest.raises(ConfigError, match=r"changed setting: data\.replace"):
        fedwireless.run(resume="run", data={"replace": {127: -100}})


@pytest.mark.parametrize(
    ("value", "message"),
    [({"low": 1}, "'low' is none"), ({1: "low"}, "must be a dict"), (5, "must be a dict"), ({1: None}, "Only a table")],
)
def test_bad_replacements(value, message):
    scans(1, "scans.npz")
    with pytest.raises(ConfigError, match=message):
        fedwireless.run(data={"name": "file", "path": "scans.npz", "replace": value}, **KEYS)


@pytest.mark.parametrize("twin", ["big\u00a0cat", "big c\u00adat", "big cat\u2060"])
def test_names_that_print_alike_are_one(twin):
    names, x = ["big cat", "dog", twin, "dog"], [[0.5], [1.5], [0.2], [0.7]]
    pd.DataFrame({"x": np.ravel(x), "who": names, "label": names}).to_csv("t.csv", index=False)
    np.savez("t.npz", x_train=x, y_train=names, who=names)
    users = {name: {"x": [[0.5]], "y": [name]} for name in names}
    Path("t.json").write_text(json.dumps({"user_data": users}))
    for source in (File(path="t.csv", owner="who"), File(path="t.npz", owner="who"), File(path="t.json")):
        contents = source.read("class")
        assert contents.train.labels[:3].tolist() == contents.train.owners[:3].tolist() == ["big cat", "dog", "big cat"]
        assert notes_of(contents).count(ascii(twin)) == 2 and "data.literal" in notes_of(contents)
    apart = File(path="t.csv", owner="who", literal=["big cat", twin]).read("class").train
    assert apart.labels.tolist() == apart.owners.tolist() == names

    data = resolve_data({"_target_": (np.array(x), names)}).create().load()
    assert data.classes == ["big cat", "dog"] and "data.classes" in data.notes[0]


def test_the_classes_of_datasets_and_numbers_as_labels_are_joined_too(write):
    class Pets(list):
        def __init__(self, classes):
            super().__init__((np.array([number]), number % 2) for number in range(6))
            self.classes = classes

    data = resolve_data({"_target_": (Pets(["caf\u00e9", "dog"]), Pets(["dog", "cafe\u0301"]))}).create().load()
    assert data.classes == ["caf\u00e9", "dog"] and data.y_test.tolist() == [1, 0] * 3
    assert File(path=write("x,label\n5,1\n6,2\n7,1\u2060\n")).read("class").train.labels.tolist() == [1, 2, 1]
    assert File(path=write("x,label\n5,a\n6,b\n7,a\0\0\n")).read("class").train.labels.tolist() == ["a", "b", "a"]


def test_a_name_without_a_twin_keeps_its_spelling(write):
    path = write("x,label\n" + "5,big\u00a0cat\n6,dog\n7,eel\n" * 3)
    assert File(path=path, classes=["big cat", "dog"]).load().classes == ["big\u00a0cat", "dog"]


def test_literal_words_are_not_missing(write):
    path = write("x,zone,who,label\n1,NA,NA,a\n5,EU,DE,NA\n3,NA,DE,b\n2,EU,NA,a\n")
    assumed = File(path=path, owner="who").read("class")
    assert len(assumed.train) == 1 and "data.literal" in notes_of(assumed) and "data.missing" in notes_of(assumed)
    stated = File(path=path, owner="who", literal="NA").read("class").train
    assert stated.owners.tolist() == ["NA", "DE", "DE", "NA"] and stated.labels.tolist() == ["a", "NA", "b", "a"]
    assert stated.x[:, 1].tolist() == [1, 0, 1, 0]


def test_the_title_and_the_row_index_can_be_stated(write):
    path = write("Survey\n,b,label\n7,2,0\n3,4,1\n")
    assumed = File(path=path).read("class")
    assert "data.skip_rows" in assumed.notes[0] and "data.row_index=false" in assumed.notes[1]
    stated = File(path=path, skip_rows=1, row_index=False).read("class")
    assert stated.train.x.tolist() == [[7, 2], [3, 4]] and not stated.notes
    path = write('1,"2\n9,9,9\na,b,label\n7,2,0\n3,4,1\n')
    assert File(path=path, skip_rows=2, row_index=True).read("class").train.x.tolist() == [[2], [4]]
    with pytest.raises(DataError, match="leaves no row"):
        File(path=path, skip_rows=5).read("class")


def test_keys_name_the_arrays():
    np.savez("a.npz", pictures=IMAGES, kinds=LABELS[:, None], more=IMAGES[:2] // 2, more_kinds=LABELS[:2])
    with pytest.raises(DataError, match=r"holds 'pictures', 'kinds', 'more', 'more_kinds'.*data\.features"):
        File(path="a.npz").read("class")
    keys = {"path": "a.npz", "features": "pictures", "label": "kinds"}
    assert "'more', 'more_kinds'" in notes_of(File(**keys).read("class"))
    contents = File(**keys, test_features="more", test_label="more_kinds").read("class")
    np.testing.assert_array_equal(contents.train.x, IMAGES)
    np.testing.assert_array_equal(contents.test.x, IMAGES[:2] // 2)
    assert contents.train.labels.tolist() == LABELS.tolist() and contents.test.labels.tolist() == [3, 1]
    with pytest.raises(ConfigError, match="are both pictures"):
        File(**keys, test_features="pictures", test_label="kinds").read("class")
    with pytest.raises(DataError, match=r"data\.owner=absent\.txt names no array of a\.npz, and no file"):
        File(**keys, owner="absent.txt").read("class")


def test_idx_files():
    images, labels = idx("images.gz", IMAGES), idx("labels.gz", LABELS)
    floats = idx("floats", (IMAGES / 4).astype(">f4"), code=0x0D)
    contents = File(path=images, label=labels, test_path=floats, test_label=labels).read("class")
    np.testing.assert_array_equal(contents.train.x, IMAGES)
    np.testing.assert_array_equal(contents.test.x, IMAGES / 4)
    assert contents.train.labels.tolist() == contents.test.labels.tolist() == LABELS.tolist()
    assert "6 samples of 3 × 2" in table_report(File(path=images))
    Path("cut").write_bytes(gzip.decompress(Path(images).read_bytes())[:-1])
    for keys, message in [
        ({"path": images}, r"file in data\.label"),
        ({"path": images, "label": labels, "test_path": floats}, r"file in data\.test_label"),
        ({"path": labels, "label": images}, "as a file of labels does"),
        ({"path": images, "label": floats}, "one value for each sample"),
        ({"path": images, "label": idx("few", LABELS[:4])}, "needs one for each"),
        ({"path": images, "format": "csv"}, "an IDX file"),
        ({"path": "cut", "label": labels}, "damaged"),
    ]:
        with pytest.raises(DataError, match=message):
            File(**keys).read("class")


@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_binary_data_is_not_blamed_on_the_encoding(write, encoding):
    with pytest.raises(DataError, match="binary data"):
        File(path=write(b"\x81" + RNG.bytes(500), "blob.bin"), encoding=encoding).read("class")


@pytest.mark.parametrize("path", ["pool.npz", "pool.csv"])
def test_owners_from_a_file(write, path):
    np.savez("pool.npz", x_train=IMAGES, y_train=LABELS)
    pd.DataFrame({"x": IMAGES[:, 0, 0], "label": LABELS}).to_csv("pool.csv", index=False)
    owners = [10, 2, 2, 10, 2, 2]
    np.save("who.npy", owners)
    write("site\n10\n2\n2\n10\n2\n2\n", "who.txt")
    write('{"10": [3, 0], "2": [1, 2, 4, 5]}', "who.json")
    write(json.dumps(owners), "flat.json")
    for name in ("who.npy", "who.txt", "who.json", "flat.json"):
        assert File(path=path, owner=name).read("class").train.owners.tolist() == owners
    for text, message in [
        ("[[1, 2, 3], [4, 5, 6]]", "run from 0 to 5"),
        ("[[0, 1, 2], [2, 3, 4, 5]]", "gives row 2 to '0' and to '1'"),
        ("[[0, 1], [3, 4, 5]]", "such as row 2"),
        ('{"a": {"train": [0]}}', "no list of whole numbers"),
    ]:
        with pytest.raises(DataError, match=message):
            File(path=path, owner=write(text, "bad.json")).read("class")


def test_a_folder_is_named_for_what_it_holds():
    for folder, names, message in [
        ("pets", ["cat/1.JPG", "dog/1.JPG"], "ImageFolder data.root=pets"),
        ("described", ["cat/1.png", "dog/1.png", "info.json"], "ImageFolder"),
        ("sites", ["a.csv.gz", "b.csv.gz"], '"clients"'),
        ("leaf", ["train/0.json", "test/0.json"], "data.test_path"),
        ("one", ["a.csv"], "holds 'a.csv'"),
    ]:
        for name in names:
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text("{}")
        with pytest.raises(DataError, match=message):
            File(path=folder).read("class")


def test_a_dict_of_sets_is_told_to_be_a_pair():
    class Split:
        def __len__(self):
            return 6

        def __getitem__(self, index):
            return {"image": IMAGES[index], "label": LABELS[index]}

    sets = type("DatasetDict", (dict,), {})(validation=Split(), train=Split())
    for data in (sets, {"_target_": sets}, lambda: sets):
        with pytest.raises(ConfigError, match=r"data=\(sets\['train'\], sets\['validation'\]\)"):
            fedwireless.run(data=data, **KEYS)


def test_k_of_the_owners():
    owners = np.arange(40) % 5 * 3
    np.savez("pool.npz", x_train=owners[:, None], y_train=ROOMS, who=owners)

    def held(choice, seed=0, samples_per_ue=None):
        """The owner of each sample of each of two UEs, which the only feature tells."""
        data = File(path="pool.npz", owner="who", owners=choice).load()
        shares = Column().split(data, 2, samples_per_ue, np.random.default_rng(seed))
        by_ue = np.split(data.x_train[shares.indices, 0], shares.offsets[1:-1])
        assert all(len(set(rows)) == 1 for rows in by_ue)
        assert len(shares.indices) == (2 * (samples_per_ue or 0) or np.isin(data.x_train, np.concatenate(by_ue)).sum())
        return tuple(rows[0] for rows in by_ue)

    assert held("first") == held("first", seed=1, samples_per_ue=2) == (0, 3)
    assert {owner for seed in range(12) for owner in held("random", seed)} == {0, 3, 6, 9, 12}
    with pytest.raises(ConfigError, match=r"K=5.*data\.owners=first"):
        held("all")
    with pytest.warns(UserWarning, match="data.owners has no effect with partition=iid"):
        fedwireless.run(data={"name": "file", "path": "pool.npz", "owner": "who", "owners": "first"}, **KEYS)
