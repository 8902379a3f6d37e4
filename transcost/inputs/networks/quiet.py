"""Keeps other libraries' warnings and log lines out of a good read."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler


@contextmanager
def quietly(logger_name: str) -> Iterator[list[logging.LogRecord]]:
    """Silence warnings and one library's logger for the length of the block, and collect what it warns of."""
    logger = logging.getLogger(logger_name)
    sink, propagated, level = BufferingHandler(sys.maxsize), logger.propagate, logger.level
    logger.setLevel(logging.WARNING)
    logger.addHandler(sink)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield sink.buffer
    finally:
        logger.removeHandler(sink)
        logger.setLevel(level)
        logger.propagate = propagated
