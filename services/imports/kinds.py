"""The kinds of list, and what each must offer. A new kind needs only its line here."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Protocol

from models.imports import ImportKind
from services.imports.cells import Choices
from services.imports.headings import Columns, Layout
from services.imports.member_lists import MemberList
from services.imports.purchase_lists import PurchaseList
from services.imports.reward_lists import RewardList
from services.imports.sources import Source
from services.imports.staging import Row, Run, Staging
from services.imports.tables import Table
from services.program.current import Program


class List(Protocol):
    columns: ClassVar[Columns]
    template: ClassVar[Sequence[str]]  # the headings of an empty one
    batch_rows: ClassVar[int]  # about how many go in together, while tills wait

    @staticmethod
    def choices(program: Program) -> dict[str, Choices]:
        """The columns whose values can be translated, and to what."""

    @staticmethod
    def adjust(layout: Layout, table: Table) -> None:
        """Settles what the headings alone do not."""

    def __init__(self, source: Source, staging: Staging) -> None:
        """Stages every row, in the units that go in or are rejected together."""

    def batches_to_preview(self) -> Iterator[list[list[Row]]]:
        """In an order that lets a preview, which writes nothing, foretell the run."""

    def understand(self, units: list[list[Row]]) -> None:
        """Whatever can be done to a batch before its transaction."""

    def apply(self, units: list[list[Row]], run: Run) -> None:
        """Gives each row its result. It may run twice, so it leaves a row's values alone."""


KINDS: dict[str, type[List]] = {
    ImportKind.MEMBERS: MemberList,
    ImportKind.REWARDS: RewardList,
    ImportKind.PURCHASES: PurchaseList,
}
