"""``python -m fedwireless.leaderboard [my_module.MyPolicy ...]`` ranks every policy on preset scenarios."""

import sys

from fedwireless.cli.leaderboard import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
