"""Train a detector. Installed, this is `emgvision train`."""

import sys

from emgvision.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
