"""A member's own data: downloading it, and erasing it."""

import json

from flask import Response, g

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Confirmation, Form
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from services.members import lookup
from services.operations import erasure
from services.reports import personal_data

blueprint = access.screen("privacy", "/members/<account_id>")


class EraseForm(Form):
    confirm = Confirmation("I understand that this cannot be undone")


@blueprint.get("/data")
@access.read
def download(account_id: str) -> Page:
    member = lookup.get(account_id)
    headers = {"Content-Disposition": f'attachment; filename="member-{member.account_id}.json"'}
    data = personal_data.collect(g.program, member.id, actor())
    text = json.dumps(data, ensure_ascii=False, indent=2)
    return Response(text, headers=headers, mimetype="application/json")


@blueprint.route("/erase", methods=GET_AND_POST)
@access.manage
def erase(account_id: str) -> Page:
    member, form = lookup.get(account_id), EraseForm()
    erasure.require_erasable(member)
    form.confirm.warn(
        [
            f"The name, email, phone and external id of {member.label} go from everywhere, "
            "with the notes and reasons on this page. The account can never be reopened.",
            "Card numbers, points and who did what stay. Backups made before now are not changed.",
        ]
    )

    def act() -> str:
        form.confirm.require()
        erasure.erase(member.id, actor())
        return "The personal data is erased."

    return dialog("Erase personal data", form, act, page_of(member), button="Erase", danger=True)
