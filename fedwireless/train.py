"""``python -m fedwireless.train policy=rr theta=-25`` trains a model. With ``-m``, it runs a sweep.

To read what it does, follow ``Run.execute`` in ``runs/runner.py``, then ``Trial.advance`` in ``simulation/trial.py``,
and then ``Engine.play_round`` in ``simulation/engine.py``.
"""

import sys

from fedwireless.cli.command import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
