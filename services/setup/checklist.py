"""What a new program still needs."""

from sqlalchemy import select

from models.base import db
from models.members import Member
from models.partners import Partner
from services.base import clock
from services.program.current import Program


def steps(program: Program) -> dict[str, bool]:
    """Whether each thing that a working program needs is there."""
    has_partner, has_member = db.session.execute(
        select(select(Partner.id).exists(), select(Member.id).exists())
    ).one()
    return {
        "business_units": bool(program.merchant_ids),
        "issuers": bool(program.reward_codes),
        "redeemers": any(each.redemptions for each in program.settings.redeemers),
        "rules": bool(program.rules.active_at(clock.now())),
        "partners": has_partner,
        "members": has_member,
    }
