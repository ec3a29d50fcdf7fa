"""The speed of imports and of the other whole-program commands, guarded without a stopwatch."""

from contextlib import contextmanager

import pytest
from sqlalchemy import event

from benchmarks import lists, shop
from models.base import db
from tests.harness.desk import DATA
from tests.test_query_costs import statements

KINDS = (lists.members, lists.rewards, lists.purchases)


def write(folder, kind, rows):
    """By card, so that a batch has as many members at either size."""
    headings, *lines = kind(rows)
    (path := folder / f"{kind.__name__}.csv").write_text("\n".join([headings, *sorted(lines)]))
    return path


@pytest.fixture
def open_shop(new_desk, engine):
    def make():
        desk = new_desk(engine)
        desk.run("init")
        desk.run("program", "apply", DATA / "program.toml")
        desk.configure(expiry={"after_months": 12})
        shop.open_for_purchases(desk)
        return desk

    return make


@pytest.mark.engine("postgresql")
def test_a_batch_takes_a_fixed_few_statements_however_many_rows_it_has(open_shop, tmp_path):
    def costs(rows):
        desk, counts = open_shop(), {}
        for kind in KINDS:
            with statements(desk) as seen:
                desk.run("import", kind.__name__, write(tmp_path, kind, rows))
            counts[kind.__name__] = len(seen)
        return counts

    # Purchases take a query for each week that they are in, and both lists have the same four.
    assert costs(200) == costs(500)


@contextmanager
def steps_of_sqlite(desk):
    """Counts the instructions of its virtual machine, in hundreds."""
    ticks = []

    def watch(connection, *_):
        connection.set_progress_handler(lambda: ticks.append(None), 100)

    with desk.context():
        engine = db.engine
    event.listen(engine, "checkout", watch)
    try:
        yield ticks
    finally:
        event.remove(engine, "checkout", watch)


@pytest.mark.engine("sqlite")
def test_ten_times_the_rows_are_at_most_twelve_times_the_work(open_shop, new_desk, tmp_path):
    def costs(rows):
        desk, backup, steps = open_shop(), tmp_path / f"backup{rows}", {}
        imports = [(f"import {k.__name__}", write(tmp_path, k, rows)) for k in KINDS]
        for name, *arguments in (
            *imports,
            ("export members",),
            ("export transactions",),
            ("report liability", "--month", lists.MONTH),
            ("expire",),
            ("close", lists.MONTH),
            ("verify",),
            ("backup", backup),
            ("restore", backup),
        ):
            where = new_desk("sqlite") if name == "restore" else desk
            with steps_of_sqlite(where) as ticks:
                where.run(*name.split(), *arguments)
            steps[name] = len(ticks)
        return steps

    small, large = costs(500), costs(5000)

    assert all(small.values())
    assert {name: n / small[name] for name, n in large.items() if n > 12 * small[name]} == {}
