"""Surface EMG to motions and joint angles.

The names in `__all__` are the public API. Submodules are internal and change between releases.
"""

import os

import lazy_loader

# Each of these libraries calls out to the network unless told otherwise before its import.
os.environ["NO_ALBUMENTATIONS_UPDATE"] = "1"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.5.0"
# Each name of __init__.pyi is imported on first use, so that `--help` loads no numpy and running a model no torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
