"""The `pointdesk` command, with one more route: the floor that the others are measured against."""

from sqlalchemy import bindparam, column, table, update

from app import create_app
from commands import cli
from services.base.database.statements import Statement
from services.base.database.transactions import transactional

_floor = table("floor", column("id"), column("hits"))
_HIT = Statement(
    update(_floor).where(_floor.c.id == bindparam("row")).values(hits=_floor.c.hits + 1)
)


@transactional
def hit(row):
    return {"rows": _HIT.run(row=row)}


def with_floor():
    app = create_app()
    app.add_url_rule("/floor/<int:row>", view_func=hit, methods=["POST"])
    return app


if __name__ == "__main__":
    cli(obj=with_floor)
