"""Keep Pyomo's log quiet while we handle a model. What it would say of one, we say better, or is not the user's."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def silenced() -> Iterator[None]:
    """For this thread alone. Pyomo's own `LoggingIntercept` swaps the handlers, which all threads share."""
    thread = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    known = logging.Logger.manager.loggerDict.copy()
    loggers = [log for name, log in known.items() if name.startswith("pyomo") and isinstance(log, logging.Logger)]
    for logger in loggers:
        logger.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_from_elsewhere)
