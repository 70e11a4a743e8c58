"""``python -m experiments [NAME ...]``: the paper's figures, verdicts on its claims, and studies of age and cost."""

import argparse
import sys
from pathlib import Path

from experiments.age import age
from experiments.claims import claims
from experiments.costs import costs
from experiments.decoding import decoding_rates
from experiments.predictions import rounds_vs_g, rounds_vs_n, rounds_vs_theta
from experiments.study import Study
from experiments.training import algorithms, cnn, svm
from fedwireless import FedWirelessError

EXPERIMENTS = {
    one.__name__: one
    for one in (rounds_vs_g, rounds_vs_theta, rounds_vs_n, algorithms, svm, cnn, decoding_rates, claims, age, costs)
}


def main() -> None:
    listing = "\n".join(f"  {name:<18}{one.__doc__}" for name, one in EXPERIMENTS.items())
    parser = argparse.ArgumentParser(
        "python -m experiments", epilog=f"names:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="which experiments to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="a few rounds and trials: only to check that they run")
    parser.add_argument("--download", action="store_true", help="fetch MNIST if it is not there")
    parser.add_argument("--out", type=Path, help="where to write (default: outputs/experiments)")
    options = parser.parse_args()
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"unknown name '{unknown.pop()}'; choose from {', '.join(EXPERIMENTS)}")
    folder = options.out or Path("outputs", "experiments-quick" if options.quick else "experiments")
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.names or EXPERIMENTS:
        print(f"{name}: {EXPERIMENTS[name].__doc__}", flush=True)
        EXPERIMENTS[name](Study(folder, options.quick, options.download))
    print(f"The figures and tables are in {folder}")


if __name__ == "__main__":
    try:
        main()
    except FedWirelessError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run the same command to continue.")
