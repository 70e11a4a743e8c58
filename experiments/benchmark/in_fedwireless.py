"""Time the rounds of a fedwireless run, channel included. The settings come as JSON."""

import json
import sys
import time

import fedwireless


class Clock(fedwireless.Callback):
    """Runs from a trial's evaluation at round 0 to the end of its last round."""

    seconds = started = stopped = 0.0

    def on_progress(self, trial: int, round: int) -> None:
        self.stopped = time.perf_counter()

    def on_evaluation(self, row: dict[str, float]) -> None:
        self.seconds += self.stopped - self.started if row["round"] else 0
        self.started = time.perf_counter()


def main(text: str) -> None:
    settings, clock = {"policy": "rs", "theta": -25, "eval_every": 10**9} | json.loads(text), Clock()
    small = {"data.samples_per_ue": 10, "data.test_samples": 10} if "model" in settings else {}
    fedwireless.run(**settings | {"rounds": 1, "trials": 1} | small)  # Loads the compiled code.
    started = time.perf_counter()
    result = fedwireless.run(callbacks=[clock], **settings)
    rounds = result.final("decoded").sum() / result.config["N"]  # Only decoded updates are computed.
    figures = {"ms": 1e3 * clock.seconds / rounds, "seconds": time.perf_counter() - started}
    print("RESULT", json.dumps(figures | {"accuracy": result.final().mean()}))


if __name__ == "__main__":
    main(sys.argv[1])
