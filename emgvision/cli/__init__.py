"""The commands. Only this package prints and exits, and each command imports its heavy parts when it runs."""

import atexit
import gc
import importlib
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from emgvision import __version__
from emgvision.cli import output
from emgvision.errors import EmgvisionError

if TYPE_CHECKING:
    import typer

COMMANDS = (
    "demo",
    "record",
    "practice",
    "progress",
    "train",
    "detect",
    "calibrate",
    "evaluate",
    "info",
    "annotate",
    "join",
    "label",
    "images",
    "fetch",
    "channels",
    "export",
    "stream",
    "compare",
    "bench",
    "simulate",
)
_TRAIN_EXTRA = ("torch", "torchvision", "onnx", "albumentations", "sklearn", "pycocotools", "filelock")


def make_app() -> "typer.Typer":
    import typer

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(help="Surface EMG to motions and joint angles. Each command has its own --help.")(lambda: None)
    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"emgvision.cli.{name}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that the `arguments` name. By default they are the program's own."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    output.begin()
    atexit.register(gc.freeze)  # Python would otherwise spend half a second on taking Numba or torch apart
    if arguments == ["--version"]:
        print(f"emgvision {__version__}")
        return
    try:
        make_app()(arguments, prog_name="emgvision")
    except EmgvisionError as error:
        output.fail(str(error))
    except ModuleNotFoundError as error:
        if error.name not in _TRAIN_EXTRA:
            raise
        output.fail(f'This needs the extra "train" ({error.name} is missing). In a checkout: pip install ".[train]"')
    except OSError as error:
        output.fail(output.describe(error))
