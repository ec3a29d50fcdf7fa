"""Turning expiry on, or making it sooner, first shows what would go."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import is_htmx
from blueprints.console.kit.fields import Confirmation, read_id
from blueprints.console.kit.pages import Page
from blueprints.console.program.parts import ExpiryForm
from services.base.progress import Steps
from services.program.settings import MOST_EXPIRY_MONTHS, Expiry
from services.setup import expiry_cost

blueprint = access.screen("program_expiry", "/program")


def is_confirmed(confirm: Confirmation, wanted: Expiry) -> bool:
    """If not, the form now has the warning to confirm."""
    if not expiry_cost.is_shorter(g.program.settings.expiry, wanted):
        return True
    if confirm.was_given_for(_months(wanted)):
        return True
    if is_htmx():
        months, inactive = _months(wanted)
        confirm.loads_from = url_for("program_expiry.preview", months=months, inactive=inactive)
    else:
        slow_work.result(_warn(confirm, wanted))
    return False


@blueprint.get("/expiry-preview")
@access.manage
def preview() -> Page:
    months, inactive = (
        min(request.args.get(name, 0, read_id), MOST_EXPIRY_MONTHS)
        for name in ("months", "inactive")
    )

    def render() -> Steps[str]:
        form = ExpiryForm()
        yield from _warn(form.confirm, Expiry(after_months=months, inactive_months=inactive))
        return render_template("program/expiry_preview.html", form=form)

    return slow_work.panel(render)


def _warn(confirm: Confirmation, wanted: Expiry) -> Steps[None]:
    confirm.warn([(yield from expiry_cost.warning(g.program, wanted))], about=_months(wanted))


def _months(wanted: Expiry) -> tuple[int, int]:
    return wanted.after_months, wanted.inactive_months
