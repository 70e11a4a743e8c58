"""``python -m fedwireless.train policy=rr theta=-25``: a run, or with ``-m`` a sweep."""

import sys

from fedwireless.cli.command import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
