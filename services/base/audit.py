"""The record of what staff did. A row commits with the change that it describes."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.orm import joinedload

from models.audit import Action, AuditRow
from models.base import Document, db
from models.members import Member
from services.base import clock
from services.base.actors import Actor
from services.base.database.paging import Page, newest_first


def record(
    actor: Actor,
    action: Action,
    subject: str | None = None,
    *,
    member_id: int | None = None,
    reason: str | None = None,
    before: Document | None = None,
    after: Document | None = None,
) -> None:
    """Given both `before` and `after`, only the fields that differ are kept."""
    if before is not None and after is not None:
        changed = [key for key in before | after if before.get(key) != after.get(key)]
        before = {key: before.get(key) for key in changed}
        after = {key: after.get(key) for key in changed}
    db.session.add(
        AuditRow(
            created_at=clock.now(),
            actor=actor.name,
            user_id=actor.user_id,
            action=action,
            subject=subject,
            member_id=member_id,
            reason=reason,
            before=before,
            after=after,
        )
    )


@dataclass(frozen=True)
class AuditFilter:
    actor: str | None = None
    member_id: int | None = None
    action: str | None = None
    since: int | None = None
    until: int | None = None

    def query(self) -> Select[Any]:
        query = select(AuditRow)
        if self.actor:
            query = query.where(AuditRow.actor == self.actor)
        if self.member_id is not None:
            merged = db.session.scalars(select(Member.id).filter_by(merged_into_id=self.member_id))
            query = query.where(AuditRow.member_id.in_([self.member_id, *merged]))
        if self.action:
            query = query.where(AuditRow.action == self.action)
        if self.since is not None:
            query = query.where(AuditRow.created_at >= self.since)
        if self.until is not None:
            query = query.where(AuditRow.created_at < self.until)
        return query

    def page(self, before: int | None) -> Page[AuditRow]:
        return newest_first(self.query().options(joinedload(AuditRow.member)), AuditRow.id, before)
