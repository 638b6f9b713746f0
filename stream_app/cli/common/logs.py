"""Logs that hold no id and no raw sketch, at any level."""

import logging
import time
import traceback
import warnings
from types import TracebackType

_REPEAT_SECONDS = 30
_MAX_KINDS = 1000
_MAX_OF_A_KIND = 20


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """A command's warning begins its line, where scripts look for it."""
        is_bare = record.message.startswith("warning:") and not self.usesTime()
        return record.message if is_bare else super().formatMessage(record)

    def formatException(self, ei: tuple[type[BaseException] | None, BaseException | None, TracebackType | None]) -> str:
        """Where it happened, without the exception's text, which could quote an event."""
        return "".join(traceback.format_tb(ei[2])) + (ei[0].__name__ if ei[0] else "")


class _Filter(logging.Filter):
    """Says each thing once in a while, since a broker that is away fails every request."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], set[str]] = {}
        self._since = time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.name.startswith("stream_app"):
            # Libraries put requests and records into their messages. Only the fixed words pass.
            record.msg, record.args = f"{record.name}: {_fixed_words(record)}", ()
        if time.monotonic() - self._since > _REPEAT_SECONDS or len(self._said) > _MAX_KINDS:
            self._said, self._since = {}, time.monotonic()
        said, message = self._said.setdefault((record.pathname, record.lineno), set()), record.getMessage()
        if record.levelno >= logging.WARNING and (message in said or len(said) >= _MAX_OF_A_KIND):
            return False
        said.add(message)
        return True


def _fixed_words(record: logging.LogRecord) -> str:
    if not record.args or not isinstance(record.args, tuple):
        return f"{record.funcName}, line {record.lineno}"  # already formatted, so it may hold anything
    kinds = [type(value).__name__ for value in record.args if isinstance(value, BaseException)]
    return " ".join([str(record.msg), *kinds])


def set_up_logs(level: str | None) -> None:
    """A level is for a service, whose lines have times. Other commands print only our own notices."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)s %(message)s" if level else "korsketch: %(message)s"))
    handler.addFilter(_Filter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING if level == "debug" else logging.CRITICAL + 1)
    logging.getLogger("stream_app").setLevel((level or "info").upper())
    warnings.simplefilter("ignore", DeprecationWarning)
