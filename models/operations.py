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
    """Periodic work. The worker that moves `due_at` forward runs it."""

    __tablename__ = "jobs"

    name: Mapped[str] = mapped_column(primary_key=True)
    due_at: Mapped[int]
