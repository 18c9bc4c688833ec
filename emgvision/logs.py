"""Keeps the warnings of work that nobody has asked about out of the log."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what this thread logs. Other threads, such as a live loop, are still heard."""
    thread = threading.get_ident()

    def is_heard(record: logging.LogRecord) -> bool:
        return record.thread != thread

    handlers = [*logging.getLogger("emgvision").handlers, *logging.getLogger().handlers, logging.lastResort]
    for handler in filter(None, handlers):
        handler.addFilter(is_heard)
    try:
        yield
    finally:
        for handler in filter(None, handlers):
            handler.removeFilter(is_heard)
