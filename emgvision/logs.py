"""Keeps the warnings of work that nobody has asked about out of the log."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what this thread logs. Other threads, such as a live loop, are still heard."""
    with _heard_if(lambda record: False):
        yield


def each_once() -> AbstractContextManager[None]:
    """Of what this thread logs, keep only the first of each kind, for work that goes through many files."""
    first: dict[object, logging.LogRecord] = {}
    return _heard_if(lambda record: first.setdefault(record.msg, record) is record)


@contextmanager
def _heard_if(passes: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    thread = threading.get_ident()

    def is_heard(record: logging.LogRecord) -> bool:
        return record.thread != thread or passes(record)

    handlers = [*logging.getLogger("emgvision").handlers, *logging.getLogger().handlers, logging.lastResort]
    for handler in filter(None, handlers):
        handler.addFilter(is_heard)
    try:
        yield
    finally:
        for handler in filter(None, handlers):
            handler.removeFilter(is_heard)
