"""Enrolling a member, and changing their profile, cards, status and preference."""

from dataclasses import asdict

from flask import g, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Checkboxes,
    Choice,
    EditForm,
    Form,
    Hidden,
    Paragraph,
    Radios,
    ReasonForm,
    Text,
    as_is,
    named,
    reason_field,
)
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, done
from blueprints.console.members.page import page_of
from models.members import NO_TIER, AccountStatus, CardStatus, Member, PreferenceStatus
from services.base.formats import name_of
from services.base.refusals import Reason, Refusal
from services.desk import adjustments, tiers
from services.members import cards, duplicates, lookup, notes, profiles
from services.members.profiles import Profile
from services.redeeming import preferences

blueprint = access.screen("member_actions", "/members")


class ProfileForm(EditForm):
    first_name = Text("First name")
    last_name = Text("Last name")
    email = Text("Email")
    phone = Text("Phone")
    external_id = Text("External id", "The member's id in another system.")
    tier = Choice("Granted tier", required=True, default=NO_TIER)
    email_book = Paragraph("Email address book", "A line for each, such as bank=pay@example.com.")


class EnrolForm(ProfileForm):
    card = Text(
        "Card number", "Leave it empty for a new one. An unregistered card keeps its points."
    )


class StatusForm(Form):
    status = Choice("Status", required=True)
    reason = reason_field()


class CardStatusForm(Form):
    card = Choice("Card", required=True)
    status = Choice("Status", required=True, options=named(CardStatus))
    reason = reason_field()


class ReplaceCardForm(Form):
    old_card = Hidden(required=True)
    status = Choice(
        "The old card is",
        required=True,
        options=named(each for each in CardStatus if each != CardStatus.ACTIVE),
    )
    also = Checkboxes("Stop these cards too", "Any that you leave active will still redeem.")
    new_card = Text("New card number", "Leave it empty to have one made.")
    reason = reason_field()


class PreferenceForm(Form):
    threshold = Choice("Notify at")
    status = Radios("Notifications", required=True, options=named(PreferenceStatus))


class NoteForm(Form):
    note = Paragraph("Note", "Every member of staff can read it.", required=True)


@blueprint.route("/new", methods=GET_AND_POST)
@access.serve_members
def enrol() -> Page:
    form = EnrolForm()
    form.tier.options = g.program.tiers
    alike: list[tuple[Member, list[str]]] = []

    def act() -> Page:
        entered = form.entered()
        if not any(value for name, value in entered.items() if name != "tier"):
            raise Refusal(Reason.MISSING, "Enter a name, a contact or a card number.")
        card = entered.pop("card")
        alike[:] = duplicates.before_enrolling(g.program, Profile(**entered), card)
        if {str(each.id) for each, _ in alike} - set(request.form.get("despite", "").split()):
            raise Refusal(Reason.ALREADY_EXISTS, "This person may be a member already.")
        member, tier_change = tiers.enrol(Profile(**entered), actor(), card)
        said = adjustments.outcome(g.program, tier_change, "")
        return done(f"Enrolled, with card {member.loyalty_id}. {said}".strip(), page_of(member))

    back, template = url_for("search.find"), "members/merging/enrol.html"
    return dialog(
        "Enrol a member", form, act, back, template=template, button="Enrol", once=True, alike=alike
    )


@blueprint.route("/<account_id>/edit", methods=GET_AND_POST)
@access.serve_members
def edit(account_id: str) -> Page:
    member = lookup.get(account_id)
    form = ProfileForm(data=asdict(Profile.of(member)))
    form.tier.offer(g.program.tiers, g.program.tier_name)

    def act() -> str:
        tier_change = tiers.edit_profile(member.id, form.edited(), actor())
        return f"The profile is saved. {adjustments.outcome(g.program, tier_change, '')}".strip()

    return dialog("Edit profile", form, act, page_of(member))


@blueprint.route("/<account_id>/status", methods=GET_AND_POST)
@access.serve_members
def set_status(account_id: str) -> Page:
    member = lookup.get(account_id)
    form = StatusForm(status=member.status)
    form.status.options = named(each for each in AccountStatus if each != AccountStatus.CLOSED)

    def act() -> str:
        profiles.set_status(member.id, form.status.data, actor(), form.reason.data)
        return f"The account is {form.status.data}."

    intro = "Only an active account earns and redeems."
    return dialog("Change account status", form, act, page_of(member), intro=intro)


@blueprint.route("/<account_id>/card-status", methods=GET_AND_POST)
@access.serve_members
def set_card_status(account_id: str) -> Page:
    member = lookup.get(account_id)
    form = CardStatusForm(card=member.loyalty_id, status=member.card.status)
    form.card.options = {
        card.loyalty_id: card.loyalty_id + ("" if card is member.card else " (earlier)")
        for card in member.cards
    }

    def act() -> str:
        cards.set_status(member.id, form.card.data, form.status.data, actor(), form.reason.data)
        return "The card's status is saved."

    intro = "Only an active card redeems."
    return dialog("Change card status", form, act, page_of(member), intro=intro)


@blueprint.route("/<account_id>/replace-card", methods=GET_AND_POST)
@access.serve_members
def replace_card(account_id: str) -> Page:
    member = lookup.get(account_id)
    others = cards.others_in_use(member)
    form = ReplaceCardForm(
        old_card=member.loyalty_id, status=CardStatus.LOST_OR_STOLEN, also=others
    )
    form.also.options = as_is(others)
    if not others:
        del form["also"]

    def act() -> str:
        old, status, new = form.old_card.data, form.status.data, form.new_card.data
        also = (form["also"].data or []) if others else []
        card = cards.replace(member.id, old, status, new, actor(), form.reason.data, also=also)
        stopped = " and card ".join([old, *also])
        return f"The new card is {card}. Card {stopped} can no longer redeem."

    intro = f"Card {member.loyalty_id} stops redeeming at once. The points stay with the member."
    return dialog("Replace card", form, act, page_of(member), button="Replace card", intro=intro)


@blueprint.route("/<account_id>/fraud-block/<any(set, lift):change>", methods=GET_AND_POST)
@access.serve_members
def fraud_block(account_id: str, change: str) -> Page:
    member, form, blocking = lookup.get(account_id), ReasonForm(), change == "set"

    def act() -> str:
        profiles.set_fraud_block(member.id, blocking, actor(), form.reason.data)
        return f"The fraud block is {'set' if blocking else 'lifted'}."

    title = f"{change.title()} fraud block"
    intro = "A blocked member still earns, but cannot redeem or give points to their household."
    return dialog(title, form, act, page_of(member), button=title, intro=intro, danger=blocking)


@blueprint.route("/<account_id>/preference", methods=GET_AND_POST)
@access.serve_members
def set_preference(account_id: str) -> Page:
    member, program = lookup.get(account_id), g.program
    program.require_feature("redemption_preference")
    form = PreferenceForm(
        threshold=member.preference_threshold,
        status=member.preference_status or PreferenceStatus.ACTIVE,
    )
    thresholds = {
        points: f"{program.formats.points(points)} ({name_of(label)})"
        for label, points in program.settings.preference_thresholds.items()
    }
    form.threshold.offer({"": "No preference"} | thresholds, program.formats.points)

    def act() -> str:
        if threshold := form.threshold.data:
            kind, status = preferences.VOUCHER, form.status.data
            preferences.put(program, member.id, kind, threshold, status, actor())
        elif member.preference_threshold:
            preferences.remove(program, member.id, actor())
        return "The preference is saved."

    return dialog("Redemption preference", form, act, page_of(member))


@blueprint.route("/<account_id>/note", methods=GET_AND_POST)
@access.serve_members
def add_note(account_id: str) -> Page:
    member, form = lookup.get(account_id), NoteForm()

    def act() -> str:
        notes.add(member.id, form.note.data, actor())
        return "The note is added."

    return dialog("Add a note", form, act, page_of(member), button="Add note", once=True)
