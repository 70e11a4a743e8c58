import importlib.util
import signal
from pathlib import Path

import pytest
from helpers import python, start, wait_for
from omegaconf import OmegaConf

import fedwireless
from fedwireless.cli import launchers


def metrics(folder):
    return {path.parent.name: path.read_bytes() for path in Path(folder).glob("*/metrics.csv")}


@pytest.mark.release
def test_invalid_jobs_are_listed_and_the_others_are_drawn(train, tiny_words):
    status, output = train(*tiny_words, "policy=rs,plugins.Crashing", "-m", "K=3,12")
    (folder,) = Path("outputs").iterdir()
    assert status == 1 and list(metrics(folder)) == ["K=12_policy=rs"]
    assert output.count("Failed: ") == 3 and "N=4 is more than K=3" in output and "ZeroDivisionError" in output
    assert all((folder / name).exists() for name in ("curves.png", "curves.pdf", "summary.csv"))


@pytest.mark.release
def test_ranges_work_and_a_second_run_does_only_what_is_missing(train, tiny_words):
    assert train(*tiny_words, "theta=range(-25,-10,5)", "hydra.sweep.dir=sweep", "-m")[0] == 0
    assert Path("sweep/final_vs_theta.png").exists() and Path("sweep/rounds_vs_theta.pdf").exists()
    times = {path: path.stat().st_mtime_ns for path in Path("sweep").glob("*/**/*.*") if path.name != ".lock"}
    assert train("-m", *tiny_words, "theta=0,-25", "resume=sweep")[0] == 0
    assert sorted(set(fedwireless.load_sweep("sweep")["theta"])) == [-25, -20, -15, 0]
    status, output = train("-m", *tiny_words, "theta=0,-25", "alpha=3", "resume=sweep")
    assert status == 1 and "alpha=3.0 (it was 3.8)" in output
    assert times == {path: path.stat().st_mtime_ns for path in times}


@pytest.mark.release
def test_an_option_goes_to_the_choices_that_take_it(train, tiny_words):
    assert train("-m", *tiny_words, "policy=rs,plugins.Lottery", "policy.boost=5", "hydra.sweep.dir=sweep")[0] == 0
    assert fedwireless.load_run("sweep/policy=plugins.Lottery").config["policy"]["boost"] == 5


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local", "ray"])
@pytest.mark.release
def test_every_launcher_gives_the_serial_metrics(train, tiny_words, launcher):
    if launcher == "ray" and not importlib.util.find_spec("ray"):
        pytest.skip("Ray cannot share an environment with joblib; `make test-ray` runs this test")
    words = ["-m", *tiny_words, "policy=pf,plugins.Lottery"]
    python("-m", "fedwireless.train", *words, f"hydra/launcher={launcher}", "hydra.sweep.dir=parallel")
    train(*words, "hydra.sweep.dir=serial")
    assert len(metrics("serial")) == 2 and metrics("parallel") == metrics("serial")


def test_a_running_ray_cluster_gives_the_serial_metrics(train, tiny_words, monkeypatch, tmp_path):
    ray = pytest.importorskip("ray", reason="`make test-ray` runs this test")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    words = ["-m", *tiny_words, "policy=rs,pf"]
    with ray.init("local", include_dashboard=False) as cluster:
        joined = ["hydra/launcher=ray", f"hydra.launcher.ray.init.address='{cluster.address_info['address']}'"]
        python("-m", "fedwireless.train", *words, *joined, f"hydra.sweep.dir={tmp_path / 'parallel'}")
    train(*words, "hydra.sweep.dir=serial")
    assert len(metrics("serial")) == 2 and metrics("parallel") == metrics("serial")


def test_slurm_is_refused_where_there_is_none(train, monkeypatch):
    monkeypatch.setenv("PATH", "")
    status, output = train("-m", "policy=rs,pf", "hydra/launcher=submitit_slurm")
    assert status == 2 and "srun was not found" in output


@pytest.mark.release
def test_sigterm_stops_the_workers_and_the_sweep_can_be_finished(train, tiny_words):
    words = ["-m", *tiny_words, "policy=plugins.Slow", "theta=0,5,10", "trials=1", "hydra.sweep.dir=sweep"]
    process = start("-m", "fedwireless.train", *words, "rounds=100000", "checkpoint_seconds=0", "hydra/launcher=joblib")
    wait_for(lambda: any(Path("sweep").glob("*/trials/0/checkpoint.npz")), process)
    process.send_signal(signal.SIGTERM)
    assert "hydra.sweep.dir=sweep" in process.communicate()[0] and process.returncode == 143
    stopped = fedwireless.load_sweep("sweep")
    assert set(stopped["status"]) == {"interrupted"}
    rounds = f"rounds={stopped['round'].max() + 10}"
    assert train(*words, rounds)[0] == train(*words, rounds, "hydra.sweep.dir=straight")[0] == 0
    assert len(metrics("sweep")) == 3 and metrics("sweep") == metrics("straight")


@pytest.mark.parametrize(
    ("launcher", "threads"),
    [
        ({"_target_": "BasicLauncher"}, 8),
        ({"_target_": "JoblibLauncher", "n_jobs": -1}, 1),
        ({"_target_": "JoblibLauncher", "n_jobs": 2}, 4),
        ({"_target_": "LocalLauncher"}, 1),
        ({"_target_": "SlurmLauncher", "cpus_per_task": 3}, 3),
        ({"_target_": "RayLauncher", "ray": {"remote": {"num_cpus": 2}}}, 2),
    ],
)
def test_jobs_share_the_cores(monkeypatch, launcher, threads):
    monkeypatch.setattr(launchers, "available_cores", lambda: 8)
    assert launchers.cores_of_a_job(OmegaConf.create({"launcher": launcher, "sweeper": {}})) == threads
