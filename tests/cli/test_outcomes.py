"""A sweep's exit status and failures, however it is asked for and wherever its folders lie."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from helpers import start, wait_for

import fedwireless

pytestmark = pytest.mark.release

PLUG_INS = """
import os, signal, time
from pathlib import Path
import fedwireless

class First(fedwireless.Policy):
    def select(self, view):
        return [0, 1, 2, 3]

class Killed(First):
    def select(self, view):
        os.kill(os.getpid(), signal.SIGKILL)

class Held(First):
    '''Says in which process it runs, and dawdles until the file `go` appears.'''
    def select(self, view):
        Path(f"{os.getpid()}.pid").touch()
        if not Path("go").exists():
            time.sleep(0.05)
        return super().select(view)
"""


def statuses(folder):
    runs = (path.parent for path in Path(folder).rglob("metrics.csv"))
    return {run.relative_to(folder).as_posix(): fedwireless.load_run(run).status for run in runs}


def failed(output):
    return [line.removeprefix("Failed: ") for line in output.splitlines() if line.startswith("Failed: ")]


@pytest.mark.parametrize("folder", ["run", "sweep"])
def test_a_file_asks_for_a_sweep_whose_second_job_diverges(train, tiny_words, blobs, folder):
    Path("own.yaml").write_text(
        "model: linreg\nalgorithm: fedavg\n"
        f"hydra:\n  mode: MULTIRUN\n  {folder}:\n    dir: out\n"
        "  sweeper:\n    params:\n      algorithm.lr: 0.01,1e30,0.02\n"
    )
    status, output = train("--config-name", "own.yaml", *tiny_words, f"data.path={blobs[None]['path']}")
    assert status == 1 and failed(output) == ["algorithm.lr=1e+30"], output
    assert sorted(statuses("out").values()) == ["complete", "complete", "diverged"]
    assert Path("out/summary.csv").exists()


@pytest.mark.parametrize(
    ("subdir", "finished"),
    [("k/${K}", "out/k/12"), ("../aside/${K}", "aside/12"), ("${hydra.job.num}", "out/1")],
)
def test_a_failure_is_found_in_any_subfolder(train, tiny_words, subdir, finished):
    status, output = train("-m", *tiny_words, "K=3,12", "hydra.sweep.dir=out", f"hydra.sweep.subdir='{subdir}'")
    assert status == 1 and failed(output) == ["K=3"] and "N=4 is more than K=3" in output
    assert statuses(".") == {finished: "complete"} and Path("out/summary.csv").exists()


@pytest.mark.parametrize("batch", ["null", "1"])
def test_two_jobs_do_not_share_a_subfolder(train, tiny_words, batch):
    words = ["rounds=10,20", "hydra.sweep.dir=out", "hydra.sweep.subdir=K${K}", f"hydra.sweeper.max_batch_size={batch}"]
    status, output = train("-m", *tiny_words, *words)
    assert status == 1 and failed(output) == ["rounds=20"] and "the folder of rounds=10" in output
    assert fedwireless.load_run("out/K12").config["rounds"] == 10 and not Path("out/K12/error.txt").exists()


def test_chdir_keeps_the_meaning_of_relative_paths(tiny_words, blobs):
    shutil.copy(blobs[2]["path"], "blobs.npz")
    Path("own.py").write_text(PLUG_INS)
    Path("go").touch()
    words = ["data.path=blobs.npz", "policy=own.Held", "K=3,12", "rounds=2", "hydra.job.chdir=true"]
    process = start(
        "-m", "fedwireless.train", "-m", *tiny_words, *words, "hydra.sweep.dir=out", "hydra.sweep.subdir=${K}"
    )
    output = process.communicate()[0]
    assert process.returncode == 1 and failed(output) == ["K=3"], output
    assert statuses(".") == {"out/12": "complete"} and Path(f"out/12/{process.pid}.pid").exists()


def test_the_home_folder_a_glob_and_a_files_params(train, tiny_words, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "home"))
    Path("own.yaml").write_text("hydra:\n  sweeper:\n    params:\n      theta: -5,5\n")
    status, output = train("-m", "-cn", "own.yaml", *tiny_words, "policy=glob(r*)", "hydra.sweep.dir=~/sw")
    assert status == 0 and not Path("~").exists(), output
    assert set(statuses("home/sw")) == {f"policy={name}_theta={theta}" for name in ("rr", "rs") for theta in (-5, 5)}


def test_a_console_without_greek_letters(tiny_words):
    process = start("-m", "fedwireless.train", "-m", *tiny_words, "theta=0,5", PYTHONIOENCODING="cp1252")
    process.stdout.reconfigure(encoding="cp1252")
    output = process.communicate()[0]
    assert process.returncode == 0 and "summary.csv" in output, output


def test_a_launcher_chosen_in_a_file_keeps_our_defaults(train):
    Path("own.yaml").write_text("defaults:\n  - override hydra/launcher: submitit_local\n")
    assert "timeout_min: 1000000" in train("-cn", "own.yaml", "--cfg", "hydra")[1]
    assert "timeout_min: 7\n" in train("-cn", "own.yaml", "hydra.launcher.timeout_min=7", "--cfg", "hydra")[1]


@pytest.mark.skipif(os.name == "nt", reason="It needs POSIX signals")
def test_a_killed_worker_stops_no_other_job(tiny_words):
    Path("own.py").write_text(PLUG_INS)
    words = ["policy=own.Killed,rs", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=out"]
    process = start("-m", "fedwireless.train", "-m", *tiny_words, *words)
    output = process.communicate()[0]
    assert process.returncode == 1 and failed(output) == ["policy=own.Killed"], output
    assert statuses("out") == {"policy=rs": "complete"}


@pytest.mark.skipif(os.name == "nt", reason="It needs POSIX signals")
def test_a_preempted_job_saves_its_work_and_all_finish(tiny_words):
    Path("own.py").write_text(PLUG_INS)
    words = ["policy=own.Held,own.First", "rounds=1000", "trials=1", "hydra/launcher=submitit_local"]
    process = start("-m", "fedwireless.train", "-m", *tiny_words, *words, "hydra.sweep.dir=out")
    try:
        wait_for(lambda: any(Path().glob("*.pid")), process)
        worker = int(next(Path().glob("*.pid")).stem)
        os.kill(worker, signal.SIGTERM)
        wait_for(Path("out/policy=own.Held/trials/0/checkpoint.npz").exists, process)
        os.kill(worker, signal.SIGUSR2)
        wait_for(lambda: len(list(Path().glob("*.pid"))) == 2, process)
    finally:
        Path("go").touch()
    output = process.communicate()[0]
    assert process.returncode == 0, output
    held, plain = (Path(f"out/policy=own.{name}/metrics.csv").read_bytes() for name in ("Held", "First"))
    assert held == plain
