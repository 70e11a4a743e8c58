"""``python -m fedwireless.plot DIR...`` makes tables and figures of runs and sweeps."""

import sys

from fedwireless.cli.plot import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
