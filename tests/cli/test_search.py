from pathlib import Path

import pytest
from omegaconf import OmegaConf

import fedwireless

pytestmark = pytest.mark.release

SEARCH = ["-m", "hydra/sweeper=optuna", "hydra.sweep.dir=out", "hydra.sweeper.n_trials=6"]


def finals():
    runs = {path.parent: fedwireless.load_run(path.parent) for path in Path("out").glob("*/metrics.csv")}
    return {folder: float(run.final().mean()) for folder, run in runs.items() if run.status == "complete"}


def best_value():
    return OmegaConf.load("out/optimization_results.yaml").best_value


@pytest.mark.parametrize(("model", "classes", "pick"), [("svm", 2, max), ("linreg", None, min), ("mlp", None, min)])
def test_the_best_follows_the_metric(train, tiny_words, blobs, model, classes, pick):
    words = [f"model={model}", f"data.path={blobs[classes]['path']}", "hydra.sweeper.sampler.n_startup_trials=2"]
    words += ["regress=true"] * (model == "mlp")
    status, output = train(*SEARCH, *tiny_words, *words, "theta=interval(-10,60)", "policy=choice(rs,pf)")
    values = finals()
    assert status == 0 and len(set(values.values())) > 1, output
    assert best_value() == pick(values.values())
    assert any(f"in {folder}\n" in output for folder, value in values.items() if value == best_value())


def test_the_same_command_finds_its_jobs_again(train, tiny_words):
    words = [*SEARCH, *tiny_words, "theta=interval(-10,20)", "hydra.sweeper.n_trials=2"]
    assert train(*words)[0] == train(*words)[0] == 0 and len(finals()) == 2


def test_a_search_outlives_failed_and_diverged_jobs(train, tiny_words, blobs):
    words = ["model=linreg", "algorithm=fedavg", f"data.path={blobs[None]['path']}", "hydra.sweeper.n_trials=10"]
    status, output = train(*SEARCH, *tiny_words, *words, "K=3,12", "algorithm.lr=0.01,1e30")
    assert status == 1 and "N=4 is more than K=3" in output and "diverged" in output, output
    assert list(finals().values()) == [best_value()] and "Best of 1 " in output


def test_a_search_in_which_every_job_fails(train, tiny_words):
    status, output = train(*SEARCH, *tiny_words, "K=2,3", "hydra.sweeper.n_trials=2")
    assert status == 1 and "0 of " in output and "N=4 is more than K=" in output


def test_a_search_from_a_file_with_joblib(train, tiny_words):
    Path("own.yaml").write_text(
        "defaults:\n  - override hydra/sweeper: optuna\n  - override hydra/launcher: joblib\n"
        "hydra:\n  mode: MULTIRUN\n  launcher: {n_jobs: 2}\n  sweep: {dir: out}\n"
        "  sweeper:\n    n_trials: 4\n    params:\n      theta: interval(-10,40)\n      seed: 1\n"
    )
    status, output = train("-cn", "own.yaml", *tiny_words, "seed=2,3")
    assert status == 0 and len(finals()) == 4 and best_value() == max(finals().values()), output
    assert {fedwireless.load_run(folder).config["seed"] for folder in finals()} <= {2, 3}


def test_an_interval_needs_a_searcher(train):
    status, output = train("-m", "theta=interval(0,1)")
    assert status == 2 and "hydra/sweeper=optuna" in output


def test_globs_whole_numbers_and_log_scales(train, tiny_words):
    words = ["policy=glob(r*)", "N=int(interval(2,10))", "xi=tag(log,interval(1e-4,1))", "hydra.sweeper.n_trials=2"]
    status, output = train(*SEARCH, *tiny_words, *words)
    assert status == 0 and len(finals()) == 2, output
    assert OmegaConf.load("out/optimization_results.yaml").best_params.policy in ("rr", "rs")


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("hydra/sweeper/sampler=grid", "plain -m sweep"),
        ("theta=interval(5,0)", "lower end first"),
        ("hydra.sweeper.direction=[minimize,maximize]", "one aim"),
        ("hydra.sweeper.max_failure_rate=0.5", "any number of failed jobs"),
    ],
)
def test_a_search_without_meaning_is_refused(train, word, cause):
    status, output = train(*SEARCH, word)
    assert status == 2 and cause in output and not Path("out").exists()
