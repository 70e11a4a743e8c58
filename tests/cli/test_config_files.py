import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import python

import fedwireless
from fedwireless.core.defaults import CONF

ON_OURS = "defaults:\n  - config\n  - _self_\n"


@pytest.fixture
def resolved(train):
    def resolved(*words):
        status, output = train(*words, "--cfg", "job")
        assert status == 0, output
        return yaml.safe_load(output[output.index("K: ") :])

    return resolved


def write(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize(
    "choices",
    [
        "defaults:\n  - override /data: fashion_mnist\n  - override /model: logreg\n",
        "data: fashion_mnist\nmodel: logreg\n",
        "data:\n  name: fashion_mnist\nmodel: {name: logreg}\n",
    ],
)
@pytest.mark.parametrize("way", ["+experiment=mine", "experiment=mine", "--config-name=experiment/mine"])
def test_an_option_on_the_command_line_keeps_a_files_choice(resolved, choices, way):
    write("conf/experiment/mine.yaml", "# @package _global_\n" + choices)
    config = resolved("--config-dir", "conf", way, "data.test_samples=500", "model.bias=false")
    assert (config["data"]["name"], config["data"]["test_samples"]) == ("fashion_mnist", 500)
    assert (config["model"]["name"], config["model"]["bias"]) == ("logreg", False)


@pytest.mark.parametrize("flag", ["--config-dir", "--config-path"])
@pytest.mark.parametrize("head", ["", ON_OURS])
def test_a_users_config_yaml_is_not_shadowed(resolved, flag, head):
    write("own/config.yaml", head + "K: 20\n")
    assert resolved(flag, "own")["K"] == 20


@pytest.mark.parametrize("text", [ON_OURS + "K: 20\npolicy: rr\n", "K: 20\n", "K: 20\npolicy:\n  name: multi_round\n"])
def test_the_command_line_beats_a_file(resolved, text):
    write("mine.yaml", text)
    config = resolved("--config-name", "mine", "policy=pf")
    assert (config["K"], config["policy"]["name"]) == (20, "pf")


@pytest.mark.parametrize("head", ["", ON_OURS, "defaults:\n  - base\n  - _self_\n  - experiment: null\n"])
def test_an_experiment_beats_the_file_that_it_is_added_to(resolved, head):
    write("conf/base.yaml", "model: linreg\npolicy: age\n")
    write("conf/main.yaml", head + "K: 20\ntheta: 3\npolicy: rr\nmodel: logreg\n")
    write("conf/experiment/mine.yaml", "K: 30\npolicy: pf\n")
    config = resolved("--config-dir=conf", "--config-name=main", "+experiment=mine")
    assert (config["K"], config["theta"], config["policy"]["name"], config["model"]["name"]) == (30, 3, "pf", "logreg")


@pytest.mark.release
def test_a_saved_config_runs_again_and_sweeps(train, tiny_words):
    write("saved.yaml", train(*tiny_words, "policy=multi_round", "policy.C=3", "--cfg", "job")[1])
    assert train(*tiny_words, "policy=multi_round", "policy.C=3", "hydra.run.dir=typed")[0] == 0
    assert train("--config-name", "saved", "hydra.run.dir=saved")[0] == 0
    assert Path("saved/metrics.csv").read_bytes() == Path("typed/metrics.csv").read_bytes()
    status, output = train("--config-name", "saved", "policy=pf")
    assert status == 0 and "Left out policy.C" in output
    assert train("--config-name", "saved", "-m", "policy=rs,multi_round", "hydra.sweep.dir=sweep")[0] == 0
    assert fedwireless.load_run("sweep/policy=multi_round").config["policy"]["C"] == 3


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.yaml", 'K: "20"\n'),
        ("a.yml", "K: 20\n"),
        ("a.yaml", "K: 20\r\n".encode("utf-16")),
        ("a.yaml", "# densité\nK: 20\n".encode("utf-8-sig")),
        ("a.yaml", "N: 20\nK: ${N}\n"),
    ],
)
def test_files_as_editors_save_them(resolved, name, content):
    write(name, content)
    assert resolved("--config-name", "a")["K"] == resolved("--config-name", name)["K"] == 20


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("K: 20\ndata:\n\tclasses: [3, 5]\n", "a.yaml, line 3: YAML does not allow a tab"),
        (ON_OURS + "K:20\nN: 4\n", "a.yaml, line 4: write `K:20` as `key: value`"),
        ("K:20\n", "a.yaml, line 1: write each setting as `key: value`"),
        ("K: 20\nN: 4\nK: 30\n", "a.yaml, line 3: K is already set in line 1"),
        ("K: 20\n# densité\n".encode("cp1252"), "a.yaml, line 2: byte 0xe9"),
        ("policy: [rs, rr]\n", "hydra.sweeper.params"),
        ("thetta: 3\n", "Did you mean 'theta'"),
    ],
)
def test_a_broken_file_gets_one_line_with_the_place(train, content, message):
    write("a.yaml", content)
    status, output = train("--config-name", "a")
    assert status == 2 and message in output and output.count("\n") == 1


def test_interpolation_and_deletion_work(resolved):
    write("a.yaml", "theta: 7\npolicy: rr\ndata:\n  test_samples: 50\n")
    config = resolved("--config-name", "a", "N=7", "K=${N}", "~theta", "~data.test_samples", "~policy")
    assert (config["K"], config["theta"], config["data"]["test_samples"]) == (7, 0, 1000)
    assert config["policy"]["name"] == "rs"


@pytest.mark.parametrize("preset", sorted(path.stem for path in (CONF / "experiment").glob("*.yaml")))
@pytest.mark.release
def test_every_preset_composes_to_a_sweep(train, preset):
    status, output = train(f"+experiment={preset}", "--cfg", "job")
    assert status == 0 and "without the sweep over" in output


@pytest.mark.parametrize(
    ("line", "offered"), [("the", "theta="), ("policy=r", "policy=rr"), ("K=5 channel.mob", "channel.mobile=")]
)
def test_tab_completion(train, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", f"python -m fedwireless.train {line}")
    assert offered in train("-sc", "query=bash")[1].split()


def test_a_key_without_effect_is_reported(train, tiny, tiny_words):
    status, output = train(*tiny_words, "algorithm=fedavg", "algorithm.momentum=0.9")
    assert status == 0 and "algorithm.momentum has no effect" in output
    with pytest.warns(UserWarning, match="algorithm.momentum has no effect"):
        fedwireless.run(**tiny, algorithm={"name": "fedavg", "momentum": 0.9})


@pytest.mark.release
def test_help_survives_a_code_page_and_a_closed_pipe():
    assert "theta" in python("-m", "fedwireless.train", "--help", PYTHONIOENCODING="ascii")
    command = [sys.executable, "-m", "fedwireless.train", "--help"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 0


def test_chdir_keeps_a_relative_path_of_a_single_run(train, tiny_words, blobs):
    write("blobs.npz", Path(blobs[2]["path"]).read_bytes())
    assert train(*tiny_words, "data.path=blobs.npz", "hydra.job.chdir=true", "hydra.run.dir=run")[0] == 0
    assert fedwireless.load_run("run").status == "complete"
