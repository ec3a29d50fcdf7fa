"""One page of who has which access, and when they last used it."""

from collections.abc import Iterator, Sequence

from flask import g, render_template

from blueprints.console.kit import access, pages
from blueprints.console.kit.access import actor
from blueprints.console.kit.pages import Page
from services.access import credentials, policy, review, users
from services.base import calendar
from services.events import webhooks
from services.reports import exports

blueprint = access.screen("access_review", "/access")


@blueprint.get("")
@access.read_audit
def show() -> Page:
    return render_template(
        "admin/access_review.html",
        users=users.all_users(),
        partners=credentials.all_partners(),
        webhooks=webhooks.all_webhooks(),
        company_login_required=policy.company_login_required(),
        review=review,
        webhook_status=webhooks.status,
        host=webhooks.host,
    )


@blueprint.get("/export")
@access.read_audit
def export() -> Page:
    rows = list(_rows())
    exports.record("Access review", actor())
    return pages.download("access", rows)


def _rows() -> Iterator[Sequence[object]]:
    yield "kind", "name", "access", "status", "ways_in", "second_factor", "added", "last_used"
    for user in users.all_users():
        used = max(user.last_seen_at or 0, user.api_used_at or 0)
        yield (
            *("staff", user.username, user.role, review.status(user)),
            *("; ".join(review.ways_in(user)), "on" if user.totp_secret else "off"),
            *map(_written, (user.created_at, used)),
        )
    for partner in credentials.all_partners():
        yield (
            *("partner", partner.name, "; ".join(review.grants(partner))),
            *(("revoked", "") if partner.revoked_at else ("active", "client secret")),
            *("", *map(_written, (partner.created_at, partner.last_used_at))),
        )
    for hook in webhooks.all_webhooks():
        yield (
            *("webhook", webhooks.host(hook), "; ".join(hook.event_types), webhooks.status(hook)),
            *("", "", *map(_written, (hook.created_at, hook.last_used_at))),
        )


def _written(instant: int | None) -> str:
    if not instant:
        return ""
    return calendar.to_datetime(instant, g.program.zone).isoformat("T", "seconds")
