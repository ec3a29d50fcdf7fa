from enum import StrEnum

from sqlalchemy import ForeignKey, LargeBinary
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Document, Serial


class ImportKind(StrEnum):
    MEMBERS = "members"
    REWARDS = "rewards"
    PURCHASES = "purchases"


GROUP_REWARD = "group_reward"  # the kind of import that a member list makes, with no file


class ImportState(StrEnum):
    CHECKING = "checking"
    PREVIEWED = "previewed"
    AWAITING_APPROVAL = "awaiting_approval"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    DISCARDED = "discarded"
    UNDOING = "undoing"
    UNDONE = "undone"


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
    layout_key: Mapped[str | None]  # the same for uploads with the same headings
    # What each heading was read as, and the zone of its dates. Null if release 8be9921 ran it.
    reading: Mapped[Document | None]
    warnings: Mapped[list[str]] = mapped_column(default=list)
    sample: Mapped[Document | None]  # the first values of each column, and the first rows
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
    tallies: Mapped[Document | None]  # further counts, by name

    undo_user_id: Mapped[int | None]  # null for a command
    undone_at: Mapped[int | None]

    def tally(self, name: str) -> int:
        return int((self.tallies or {}).get(name, 0))

    @property
    def is_group_reward(self) -> bool:
        return self.kind == GROUP_REWARD

    @property
    def pooled_points(self) -> int:
        """Those that its changes to households put in other hands."""
        return self.tally("pooled_points")

    @property
    def has_partner_codes(self) -> bool:
        """Whether it gives a reward whose code is not `manual`."""
        return self.tally("partner_codes") > 0

    @property
    def rows_done(self) -> int:
        return self.created + self.updated + self.unchanged + self.rejected


class ImportChunk(Base):
    """Part of an uploaded file, or of a group reward's members, so that any node can run it."""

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


class UndoneCredit(Base):
    """A transaction that an undo has dealt with, which frees its row for a corrected list."""

    __tablename__ = "import_undone"

    transaction_id: Mapped[str] = mapped_column(primary_key=True)
    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id"), index=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), index=True)
    points: Mapped[int]  # what the undo moved
    points_left: Mapped[int]  # spent or held, so it could not take them


class Correction(Base):
    """Part of a corrected row that was not credited, as an undo had left those points."""

    __tablename__ = "import_corrections"

    id: Mapped[Serial]
    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id"), index=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), index=True)
    row_key: Mapped[str]
    undone_id: Mapped[str] = mapped_column(ForeignKey("import_undone.transaction_id"))
    points: Mapped[int]
