"""What nodes share in order to act as one server."""

from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base


class Counter(Base):
    """Attempts or requests counted in a window of time."""

    __tablename__ = "counters"

    key: Mapped[str] = mapped_column(primary_key=True)
    count: Mapped[int]
    resets_at: Mapped[int] = mapped_column(index=True)


class Job(Base):
    """Background work. If workers take turns at it, the one that moves `due_at` on runs it."""

    __tablename__ = "jobs"

    name: Mapped[str] = mapped_column(primary_key=True)
    due_at: Mapped[int]
    ran_at: Mapped[int | None]


class Node(Base):
    """A running process, as it last described itself."""

    __tablename__ = "nodes"

    name: Mapped[str] = mapped_column(primary_key=True)
    key_digest: Mapped[str]
    clock_ahead: Mapped[int]  # of the database's
    seen_at: Mapped[int]  # by the database's clock
