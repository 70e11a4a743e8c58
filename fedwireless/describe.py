"""``python -m fedwireless.describe FILE [keys]`` shows how a radio log or a table is read."""

import sys

from fedwireless.cli.describe import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
