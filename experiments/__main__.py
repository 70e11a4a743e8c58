"""``python -m experiments [NAME ...]``: the paper's figures, verdicts on its claims, and our own studies."""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from experiments.advice import advice
from experiments.age import age
from experiments.asynchrony import duplex, stragglers
from experiments.cells import cells, cloud
from experiments.claims import claims, pilot
from experiments.costs import costs
from experiments.damping import damping
from experiments.decoding import decoding_rates
from experiments.predictions import rounds_vs_g, rounds_vs_n, rounds_vs_theta
from experiments.study import Study
from experiments.training import algorithms, cnn, gap_vs_n, svm
from experiments.uplinks import uplinks
from experiments.workers import job, workers
from fedwireless import FedWirelessError

Experiment = Callable[[Study], None]
UNTRAINED = (decoding_rates, rounds_vs_g, rounds_vs_theta, rounds_vs_n)
"""Those that train nothing. They need no data, and each is one job for a worker."""
TRAINED = (
    claims,
    algorithms,
    svm,
    cnn,
    gap_vs_n,
    damping,
    advice,
    age,
    costs,
    uplinks,
    stragglers,
    duplex,
    cells,
    cloud,
)
EXPERIMENTS: dict[str, Experiment] = {one.__name__: one for one in (*UNTRAINED, *TRAINED)}


def _perform(experiment: Experiment, study: Study) -> None:
    print(f"{experiment.__name__}: {experiment.__doc__}", flush=True)
    started = time.monotonic()
    experiment(study)
    print(f"{experiment.__name__} took {time.monotonic() - started:.0f} s", flush=True)


def _perform_all(chosen: list[Experiment], study: Study) -> None:
    trained = [one for one in chosen if one not in UNTRAINED]
    if trained:
        study.require_mnist()
    study.folder.mkdir(parents=True, exist_ok=True)
    with workers() as pool:
        beside = [pool.submit(job, one, study) for one in chosen if one in UNTRAINED]
        for experiment in trained:
            _perform(experiment, replace(study, pool=pool))
        for future in beside:
            future.result()


def main() -> None:
    listing = "\n".join(f"  {name:<18}{one.__doc__}" for name, one in EXPERIMENTS.items())
    parser = argparse.ArgumentParser(
        "python -m experiments", epilog=f"names:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="which experiments to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="a few rounds and trials: only to check that they run")
    parser.add_argument("--download", action="store_true", help="fetch MNIST if it is not there")
    parser.add_argument("--pilot", action="store_true", help="run only the pilot that fixed the claims' trials")
    parser.add_argument("--out", type=Path, help="where to write (default: outputs/experiments)")
    options = parser.parse_args()
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"unknown name '{unknown.pop()}'; choose from {', '.join(EXPERIMENTS)}")
    if options.pilot and options.names:
        parser.error("--pilot covers all the claims, and takes no NAME")
    folder = options.out or Path("outputs", "experiments-quick" if options.quick else "experiments")
    chosen = [EXPERIMENTS[name] for name in dict.fromkeys(options.names or EXPERIMENTS)]
    started = time.monotonic()
    _perform_all([pilot] if options.pilot else chosen, Study(folder, options.quick, options.download))
    print(f"After {time.monotonic() - started:.0f} s, the figures and tables are in {folder}")


if __name__ == "__main__":
    try:
        main()
    except FedWirelessError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run the same command to continue.")
