"""``python -m fedwireless.train policy=rr theta=-25`` trains a model. With ``-m``, it runs a sweep."""

import sys

from fedwireless.cli.command import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
