from pathlib import Path

import pytest
import yaml

import fedwireless
from fedwireless.core.components import GROUPS, builtin_options, choices
from fedwireless.core.options import options_of
from fedwireless.simulation.settings import Settings


def test_the_command_prints_a_short_result_and_does_what_the_api_does(train):
    status, output = train("policy=rr", "theta=-25", "trials=2", "plot=false")
    (folder,) = Path("outputs").iterdir()
    assert status == 0
    assert all(
        word in output for word in ("data.download=true", "accuracy", "95% CI", "decoded", "predicted", str(folder))
    )
    fedwireless.run(folder="api", policy="rr", theta=-25, trials=2, plot=False)
    assert (folder / "metrics.csv").read_bytes() == Path("api/metrics.csv").read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("N=200", "N must be from 1 to K"),
        ("K=0", "K must be a whole number, at least 1"),
        ("K=1000000000", "at most 1,000,000"),
        ("K=1000000 data.samples_per_ue=100", "the limit is 20,000,000"),
        ("rounds=100000000", "Raise eval_every"),
        ("alpha=2", "alpha must be a number, above 2"),
        ("theta=abc", "theta must be a number"),
        ("theta=nan", "theta must be a number"),
        ("theta=", "theta must be a number"),
        ("theta.x=1", "theta must be a number"),
        ("thetta=3", "Did you mean 'theta'"),
        ("polcy=rr", "Did you mean 'policy'"),
        ("policy=fp", "Allowed: age, best_channel"),
        ("policy=", "policy must be one of"),
        ("policy=no.Such", "Cannot import policy._target_=no.Such"),
        ("policy._target_=plugins.Median", "subclass of fedwireless.Policy"),
        ("policy=plugins.Fixed", "policy.NAME=VALUE"),
        ("policy.C=3", "an option of policy=multi_round"),
        ("channel.mobil=true", "Did you mean 'channel.mobile'"),
        ("policy=rs,rr", "Add -m"),
        ("theta -25", "write key=value"),
        ("--theta=3", "write key=value"),
        ("name=${nowhere}", "Cannot read name"),
        ("model=kmeans algorithm=cocoa", "not convex"),
        ("regulariser=l1 algorithm=cocoa", "strongly convex"),
        ("xi=0 algorithm=cocoa", "needs xi above 0"),
        ("algorithm.lr=0.1", "takes no SGD steps"),
        ("algorithm=plugins.Median compression=topk", "does not compress"),
        ("device=cuda", "is for neural models"),
        ("data=file", "data.path"),
        ("channel=trace", "channel.path"),
        ("policy=fedwireless.Policy", "needs a method select"),
        ("-m policy=rs,rr policy._target_=plugins.Lottery", "would replace every swept policy"),
        ("-m resume=sweep", "whole command again"),
        ("resume=nowhere", "no summary.json"),
        ("hydra.run.dir=/dev/null/run", "Cannot write to /dev/null"),
        ("-m K=5,6 hydra.sweep.dir=/dev/null/sweep", "Cannot write to /dev/null"),
        ("hydra/launcher=nope", "hydra/launcher/nope"),
    ],
)
def test_bad_input_gets_a_short_message_and_leaves_nothing(train, words, message):
    status, output = train(*words.split())
    assert status == 2 and message in output and "Traceback" not in output and len(output) < 600
    assert not list(Path().glob("outputs/*"))


def test_divergence_is_reported(train, tiny_words):
    status, output = train(*tiny_words, "algorithm=fedavg", "algorithm.lr=1000", "hydra.run.dir=run")
    assert status == 1 and "diverged in trial 0" in output and "algorithm.lr" in output
    assert fedwireless.load_run("run").status == "diverged"


def test_a_refused_run_leaves_its_folder_free(train, tiny_words):
    assert train(*tiny_words, "data.path=missing.npz", "hydra.run.dir=my run (é)")[0] == 2
    assert train(*tiny_words, "name==SUM(A1)", "hydra.run.dir=my run (é)")[0] == 0
    assert fedwireless.load_run("my run (é)").config["name"] == "=SUM(A1)"


@pytest.mark.parametrize(("typed", "name"), [("1.10", "1.10"), ("true", "true"), ("'a,b'", "a,b"), ("$5", "$5")])
def test_a_name_stays_text(train, typed, name):
    assert yaml.safe_load(train("--cfg", "job", f"name={typed}")[1])["name"] == name


def test_help_explains_every_key(train):
    status, output = train("--help")
    keys = [*options_of(Settings), *GROUPS]
    keys += [f"{group}.{key}" for group in GROUPS for name in choices(group) for key in builtin_options(group, name)]
    assert status == 0 and [key for key in keys if f" {key}=" not in output] == []


def test_cfg_job_prints_the_resolved_config(train):
    config = yaml.safe_load(train("--cfg", "job", "model=cnn")[1])
    assert (config["trials"], config["algorithm"]["name"], config["data"]["samples_per_ue"]) == (1, "fedavg", 100)


@pytest.mark.release
def test_a_yaml_file_names_a_plug_in(train, tiny_words):
    Path("mine/policy").mkdir(parents=True)
    Path("mine/policy/lucky.yaml").write_text("_target_: plugins.Lottery\nboost: 2\n")
    assert train(*tiny_words, "--config-dir", "mine", "policy=lucky", "hydra.run.dir=run")[0] == 0
    assert train("resume=run", "rounds=30")[0] == 0
    assert train(*tiny_words, "--config-dir", "mine", "policy=lucky", "resume=run", "rounds=40")[0] == 0
    assert fedwireless.load_run("run").config["policy"] == {"name": "lucky", "_target_": "plugins.Lottery", "boost": 2}


def test_help_shows_one_part(train):
    status, output = train("--help", "uplink")
    assert status == 0 and "uplink.antennas" in output and "policy=" not in output
