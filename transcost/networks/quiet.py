"""Keeps other libraries' warnings and log lines out of a good read."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quietly(logger_name: str) -> Iterator[None]:
    """Silence warnings and one library's logger for the length of the block."""
    logger = logging.getLogger(logger_name)
    sink, propagated = logging.NullHandler(), logger.propagate
    logger.addHandler(sink)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.removeHandler(sink)
        logger.propagate = propagated
