"""Logs as one JSON object a line, on standard error."""

import logging
import sys
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

import msgspec
from sqlalchemy.exc import DBAPIError

from services.base.database import faults

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class JsonLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname,
            "message": record.getMessage().encode(errors="replace").decode(),
            "request_id": request_id.get(),
            **getattr(record, "facts", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # A database's full message can quote the row that it refused.
            what = faults.describe(error) if isinstance(error, DBAPIError) else str(error)
            line["error"] = ascii(f"{type(error).__name__}: {what}")[1:-1]
            line["traceback"] = "".join(traceback.format_tb(error.__traceback__))
        try:
            sys.stderr.write(msgspec.json.encode(line).decode() + "\n")
        except (OSError, ValueError):
            self.handleError(record)


def configure(level: str) -> None:
    logger = logging.getLogger("pointdesk")
    logger.handlers, logger.propagate = [JsonLines()], False
    logger.setLevel(level)
    for name in ("psycopg", "sqlalchemy"):  # they have things to say when a connection breaks
        library = logging.getLogger(name)
        library.handlers, library.propagate = [JsonLines()], False
