"""The same as `recon evaluate`."""

import sys

from recon.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
