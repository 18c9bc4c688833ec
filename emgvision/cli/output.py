"""Results go to standard output; notes, warnings, progress and errors to standard error."""

import contextlib
import json
import logging
import logging.handlers
import queue
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from emgvision.model.verdict import Verdict

started = time.perf_counter()
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _Notes(logging.Handler):
    """Says each thing once, however many files it is true of."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._said:
            self._said.add(message)
            note(f"Warning: {message}" if record.levelno >= logging.WARNING else message)


def begin() -> None:
    """Start a command's clock, and send what is logged to standard error."""
    global started
    started = time.perf_counter()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a Windows pipe cannot encode every name
    logger = logging.getLogger("emgvision")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.INFO)  # unlike setting `level`, this clears what the loggers have cached


@contextlib.contextmanager
def notes_in_background() -> Iterator[None]:
    """Print what is logged from a thread of its own, so that a console that blocks holds up no control loop."""
    logger = logging.getLogger("emgvision")
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    handlers, logger.handlers = logger.handlers, [logging.handlers.QueueHandler(records)]
    printer = logging.handlers.QueueListener(records, *handlers)
    printer.start()
    try:
        yield
    finally:
        logger.handlers = handlers
        printer.stop()


def printable(text: str) -> str:
    """`text` with no control characters, so that names from files cannot steer the terminal."""
    return _CONTROL.sub("?", text)


def note(message: str) -> None:
    """Print a `message` on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def fail(message: str) -> NoReturn:
    """Print an error's `message`, and exit."""
    note(f"Error: {message}")
    sys.exit(1)


def describe(error: Exception) -> str:
    """An `error` in words, with a remedy."""
    if isinstance(error, OSError):
        where = f"{error.filename2 or error.filename}: " if error.filename else ""
        in_use = " Close it in other programs." * isinstance(error, PermissionError)
        return f"{where}{error.strerror or error}.{in_use} Check the path, its permissions and the free space."
    return str(error)


def failed(source: object, error: Exception) -> dict[str, str]:
    """Report the `error` of one file of many, `source`, and give its row for `errors`."""
    note(f"Error: {describe(error)}")
    return {"source": str(source), "error": describe(error)}


def finish(as_json: bool, result: Mapping[str, Any], lines: Iterable[str], failures: int = 0) -> None:
    """Print the `result` if `as_json`, and else the `lines`. Any `failures` make the exit status 1."""
    print(json.dumps(result, allow_nan=False) if as_json else printable("\n".join(lines)), flush=True)
    if failures:
        fail(f"{failures} file(s) could not be done; the reasons are above.")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """The lines of a table with this `header` and these `rows`."""
    cells = [list(header), *([number(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def number(value: Any) -> str:
    """Format a `value` for a table."""
    return "n/a" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def figures(metrics: Mapping[str, Any]) -> list[str]:
    """The lines that show an evaluation's `metrics`."""
    names = {
        "event_f1": "event F1",
        "precision": "precision",
        "recall": "recall",
        "map50": "mAP@.5",
        "map50_95": "mAP@.5:.95",
        "onset_error_ms": "median onset error, ms",
        "angle_mae_deg": "angle error, degrees",
        "angle_mae_mean_guess_deg": "  by guessing the mean",
        "angle_mae_published_deg": "  by the published formula",
        "image_ms": "ms per image",
    }
    title = f"On {metrics['measured_on']}" + (" (simulated signals)" if metrics["simulated"] else "") + ":"
    rows = [(name, number(metrics[key])) for key, name in names.items()]
    if live := metrics["live"]:
        rows += [
            ("followed live", number(live["followed"])),
            ("  median delay, ms", number(live["delay_ms"])),
            ("  wrong commands per motion", number(live["wrong_per_event"])),
            ("  share of the time right", number(live["right_time"])),
            ("  and wrong", number(live["wrong_time"])),
        ]
    for name, joint in metrics["tracking"]["joints"].items() if metrics["tracking"] else ():
        error = f"{joint['mae_deg']:.1f}° off ({joint['still_mae_deg']:.1f}° holding still)"
        rows.append(
            (name, f"{error}, R² {number(joint['r2'])}, lag {joint['lag_ms']:.0f} ms, travel {number(joint['travel'])}")
        )
    return [title, *(f"  {name:<28}{value}" for name, value in rows)]


def leave_out_offer(verdict: "Verdict", how: str) -> list[str]:
    """A line on `how` to do without the motions that make a `verdict` poor, if that would help."""
    if not verdict.to_leave_out:
        return []
    motions = ",".join((*verdict.left_out, *verdict.to_leave_out))
    return [f'To use the other motions without {", ".join(verdict.to_leave_out)}, {how} --leave-out "{motions}"']
