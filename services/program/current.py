"""The program as it stands. A worker caches it, and checks its revision on every request."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import selectinload

from models.base import Document, db
from models.books import ClosedMonth
from models.events import Webhook
from models.members import NO_TIER
from models.program import EarningRuleVersion, ProgramRecord, Rule, VersionState
from services.base import clock, tokens
from services.base.database.statements import Statement
from services.base.days import Day
from services.base.formats import Formats, formats_for, in_words, name_of
from services.base.refusals import Reason, Refusal
from services.program.earning_terms import EarningBook, EarningRule, EarningTerms
from services.program.settings import Redeemer, RewardCode, Settings
from services.program.terms import RuleBook, RuleInForce, Terms

Feature = Literal["adhoc_reward", "adhoc_redemption", "redemption_preference"]

_FEATURE_NAMES = {
    "adhoc_reward": "Rewards",
    "adhoc_redemption": "Redemptions",
    "redemption_preference": "Redemption preferences",
}
_REVISION = Statement(select(ProgramRecord.revision))


@dataclass(frozen=True)
class Program:
    revision: str
    settings: Settings
    retired: Document
    rules: RuleBook
    webhook_events: dict[int, frozenset[str]]  # the types of event that each webhook gets
    closed_through: Day | None  # the last day of the last closed month
    earning: EarningBook

    @property
    def webhook_ids(self) -> tuple[int, ...]:
        return tuple(self.webhook_events)

    @cached_property
    def formats(self) -> Formats:
        return formats_for(self.settings.program.locale, self.settings.program.time_zone)

    @property
    def zone(self) -> ZoneInfo:
        return self.formats.zone

    @cached_property
    def merchant_ids(self) -> dict[str, int]:
        return {unit.name: unit.merchant_id for unit in self.settings.business_units}

    @cached_property
    def tiers(self) -> dict[str, str]:
        return {NO_TIER: "None"} | self.settings.tiers

    @cached_property
    def reward_codes(self) -> dict[tuple[str, str], RewardCode]:
        return {(each.id, code.id): code for each in self.settings.issuers for code in each.rewards}

    @cached_property
    def redeemers(self) -> dict[str, Redeemer]:
        return {redeemer.id: redeemer for redeemer in self.settings.redeemers}

    @property
    def usual_currency(self) -> str:
        """What a form offers first."""
        earning = [each.terms.currency for each in self.earning.at(clock.now())]
        redeeming = [each.terms.currency for each in self.rules.at(clock.now()).values()]
        return [*earning, *redeeming, "USD"][0]

    @cached_property
    def names(self) -> dict[str, str]:
        """What staff read in place of each of the program's codes."""
        redemptions = (each.id for one in self.redeemers.values() for each in one.redemptions)
        deeds = [*redemptions, *(code for _, code in self.reward_codes)]
        return (
            {label: name_of(label) for label in self.settings.preference_thresholds}
            | {item.id: item.name for one in self.redeemers.values() for item in one.catalogue}
            | {voucher.id: voucher.name for voucher in self.settings.vouchers}
            | {code: in_words(code).capitalize() for code in deeds}
            | {code: self.name_of(code) for code in self._parties}
            | {tier: self.tier_name(tier) for tier in self.retired.get("tiers", {})}
            | self.tiers
        )

    @cached_property
    def _parties(self) -> set[str]:
        return {*self.merchant_ids, *self.redeemers, *(each.id for each in self.settings.issuers)}

    def name_of(self, code: str) -> str:
        """Of a business unit, an issuer or a redeemer. No two of them read the same."""
        return code if name_of(code) in self._parties else name_of(code)

    def merchant_name(self, merchant_id: int) -> str:
        for name, known in self.merchant_ids.items():
            if known == merchant_id:
                return name
        return str(self.retired.get("merchants", {}).get(str(merchant_id), merchant_id))

    def tier_name(self, tier: str) -> str:
        return self.tiers.get(tier) or str(self.retired.get("tiers", {}).get(tier, tier))

    def rule_tier(self, tier: str) -> str:
        """A member whose tier was retired redeems as one who has none."""
        return tier if tier in self.tiers else NO_TIER

    def is_retired(self, terms: Terms) -> bool:
        return terms.tier not in self.tiers or terms.merchant_id not in self.merchant_ids.values()

    def require_feature(self, feature: Feature) -> None:
        if not getattr(self.settings.features, feature):
            raise Refusal(
                Reason.FEATURE_OFF, f"{_FEATURE_NAMES[feature]} are switched off in this program."
            )

    def require_business_unit(self, name: str) -> int:
        """Returns its merchant id."""
        if name not in self.merchant_ids:
            raise Refusal(
                Reason.UNKNOWN_BUSINESS_UNIT,
                f"{name} is not a business unit of this program.",
                "business_unit",
                subject=name,
            )
        return self.merchant_ids[name]


_cached: Program | None = None


def current_program(revision: str | None = None) -> Program:
    """Pass the revision if a query has just read it, which saves reading it again."""
    global _cached
    program = _cached
    if program is None or program.revision != (revision or _REVISION.one()[0]):
        # The record is read first, so a change made meanwhile only causes another reload.
        record = db.session.get_one(ProgramRecord, 1, populate_existing=True)
        program = _cached = _load(record)
    return program


def lock_program() -> ProgramRecord:
    """Wait for any other change to the program, its rules, its webhooks or its books."""
    db.session.flush()
    return db.session.get_one(ProgramRecord, 1, with_for_update=True, populate_existing=True)


def publish_change() -> None:
    """Make every worker reload the program once this transaction commits."""
    lock_program().revision = tokens.new_id()
    db.session.flush()


def _load(record: ProgramRecord) -> Program:
    now = clock.now()
    timelines = []
    query = select(Rule).options(selectinload(Rule.versions)).order_by(Rule.id)
    for rule in db.session.scalars(query.execution_options(populate_existing=True)):
        accepted = [each for each in rule.versions if each.state == VersionState.ACCEPTED]
        # The version before a scheduled one is kept, for a node whose clock is a little behind.
        live = accepted[max(accepted.index(rule.version_at(now)) - 1, 0) :]
        timelines.append(
            [
                RuleInForce(rule.id, each.id, each.scheduled_for or 0, Terms.of(each))
                for each in live
            ]
        )
    webhooks = select(Webhook.id, Webhook.event_types).where(Webhook.removed_at.is_(None))
    return Program(
        record.revision,
        Settings.model_validate(record.settings),
        record.retired,
        RuleBook(timelines),
        {key: frozenset(types) for key, types in db.session.execute(webhooks)},
        db.session.scalar(select(func.max(ClosedMonth.last_day))),
        _load_earning(),
    )


def _load_earning() -> EarningBook:
    """Every version, as a late receipt or a return is judged by those of its day."""
    query = select(EarningRuleVersion).where(EarningRuleVersion.accepted_at.is_not(None))
    query = query.order_by(EarningRuleVersion.id).execution_options(populate_existing=True)
    versions, begun = [], set()
    for each in db.session.scalars(query):
        stands, accepted_at = each.state == VersionState.ACCEPTED, each.accepted_at or 0
        starts_at = each.scheduled_for or (accepted_at if each.rule_id in begun else None)
        terms, cancelled_at = EarningTerms.read(each.terms), None if stands else each.decided_at
        versions.append(
            EarningRule(each.rule_id, each.id, starts_at, accepted_at, terms, cancelled_at)
        )
        if stands:
            begun.add(each.rule_id)
    return EarningBook(versions)
