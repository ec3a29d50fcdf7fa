from enum import StrEnum

from sqlalchemy import ForeignKey, LargeBinary
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Document, Serial


class ImportKind(StrEnum):
    MEMBERS = "members"
    REWARDS = "rewards"


class ImportState(StrEnum):
    CHECKING = "checking"
    PREVIEWED = "previewed"
    AWAITING_APPROVAL = "awaiting_approval"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    DISCARDED = "discarded"


class Import(Base):
    """One file's way in. Its counts commit with each batch, so it resumes where it stopped."""

    __tablename__ = "imports"

    id: Mapped[Serial]
    kind: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)
    created_at: Mapped[int]
    started_at: Mapped[int | None]  # until then, the counts and problems are the preview's
    finished_at: Mapped[int | None]
    actor: Mapped[str]
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))  # null for a command
    claimed_until: Mapped[int] = mapped_column(default=0)

    file_name: Mapped[str]
    file_digest: Mapped[str]
    options: Mapped[Document]
    headings: Mapped[list[str]] = mapped_column(default=list)
    warnings: Mapped[list[str]] = mapped_column(default=list)
    sample: Mapped[Document | None]  # the first rows, as understood
    failure: Mapped[str | None]
    failed_option: Mapped[str | None]  # the choice that would settle it

    rows: Mapped[int] = mapped_column(default=0)
    position: Mapped[int] = mapped_column(default=0)
    created: Mapped[int] = mapped_column(default=0)
    updated: Mapped[int] = mapped_column(default=0)
    unchanged: Mapped[int] = mapped_column(default=0)
    rejected: Mapped[int] = mapped_column(default=0)
    known_by_values: Mapped[int] = mapped_column(default=0)  # skipped rows that had no reference
    net_points: Mapped[int] = mapped_column(default=0)
    gross_points: Mapped[int] = mapped_column(default=0)
    largest: Mapped[int] = mapped_column(default=0)

    @property
    def rows_done(self) -> int:
        return self.created + self.updated + self.unchanged + self.rejected


class ImportChunk(Base):
    """Part of an uploaded file, kept here so that any node can run the import."""

    __tablename__ = "import_chunks"

    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes] = mapped_column(LargeBinary)


class ImportProblem(Base):
    __tablename__ = "import_problems"

    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id"), primary_key=True)
    line: Mapped[int] = mapped_column(primary_key=True)
    loyalty_id: Mapped[str | None]
    reason: Mapped[str]
    cells: Mapped[list[str]]
