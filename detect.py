"""Find motions in recordings or images. Installed, this is `emgvision detect`."""

import sys

from emgvision.cli import main

if __name__ == "__main__":
    main(["detect", *sys.argv[1:]])
