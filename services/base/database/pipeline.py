"""Sends a till's statements to PostgreSQL together, and only once an answer is needed.

They run in order, and each sees what was committed before it began, just as if they went singly.
psycopg's own pipeline mode still writes to the socket for each statement, so this uses libpq's.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import psycopg
from psycopg import adapt
from psycopg.abc import PQGen, Transformer
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult
from psycopg.waiting import Ready, Wait

_Shape = tuple[str, tuple[int, ...] | None]  # a statement, and its parameters' types


class Call:
    """Is read like a cursor. Reading it sends whatever waits."""

    __slots__ = ("_converter", "_send", "result", "shape", "values")

    def __init__(
        self, sql: str, values: Sequence[Any], converter: Transformer, send: Callable[[], None]
    ) -> None:
        self.values = converter.dump_sequence(values, [adapt.PyFormat.TEXT] * len(values))
        self.shape: _Shape = (sql, converter.types)
        self.result: PGresult | None = None
        self._converter, self._send = converter, send

    @property
    def rowcount(self) -> int:
        return self._answer().command_tuples or 0

    def fetchall(self) -> list[tuple[Any, ...]]:
        result = self._answer()
        self._converter.set_pgresult(result)
        rows = self._converter.load_rows(0, result.ntuples, tuple)
        self._converter.set_pgresult(None)
        return rows

    def _answer(self) -> PGresult:
        if self.result is None:
            self._send()
        if self.result is None:
            raise psycopg.InterfaceError("the statement's transaction has ended")
        return self.result


class Pipeline:
    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self._connection = connection
        self._converters = defaultdict[str, Transformer](lambda: adapt.Transformer(connection))
        self._numbers = count()
        self.unsent: list[Call] = []
        self.prepared: dict[_Shape, bytes] = {}

    def add(self, sql: str, values: Sequence[Any] = ()) -> Call:
        self.unsent.append(call := Call(sql, values, self._converters[sql], self.send))
        return call

    def send(self) -> None:
        calls, self.unsent = self.unsent, []
        if calls:
            self._connection.wait(self._exchange(calls))

    def _exchange(self, calls: list[Call]) -> PQGen[None]:
        wire = self._connection.pgconn
        names = self.prepared
        new = {c.shape: b"till_%d" % next(self._numbers) for c in calls if c.shape not in names}
        try:
            wire.enter_pipeline_mode()
            for (sql, types), name in new.items():
                wire.send_prepare(name, sql.encode(), types)
            for call in calls:
                wire.send_query_prepared(names.get(call.shape) or new[call.shape], call.values)
            wire.pipeline_sync()
            results = yield from self._results()
            wire.exit_pipeline_mode()
        except BaseException:
            wire.finish()  # nobody knows how far it got
            raise
        for (shape, name), result in zip(new.items(), results, strict=False):
            if result.status == ExecStatus.COMMAND_OK:
                names[shape] = name
        _raise_first_error(results, names)
        for call, result in zip(calls, results[len(new) :], strict=True):
            call.result = result

    def _results(self) -> PQGen[list[PGresult]]:
        wire, results = self._connection.pgconn, list[PGresult]()
        while wire.flush():
            if (yield Wait.RW) & Ready.R:  # or each side could wait for the other to read
                wire.consume_input()
        while True:
            while wire.is_busy():
                if (yield Wait.R):
                    wire.consume_input()
            if (result := wire.get_result()) is None:  # it parts one statement from the next
                if self._connection.closed:
                    raise psycopg.OperationalError("the connection is lost")
            elif result.status == ExecStatus.PIPELINE_SYNC:
                return results
            else:
                results.append(result)


def _raise_first_error(results: list[PGresult], prepared: dict[_Shape, bytes]) -> None:
    for result in results:
        if result.status == ExecStatus.FATAL_ERROR:
            error = psycopg.errors.error_from_result(result)
            if isinstance(error, psycopg.errors.InvalidSqlStatementName):
                prepared.clear()  # psycopg drops them all after a change of schema
            raise error
