"""What staff do in the console, for the tests of their limits."""

import csv
import io

from services.imports import uploads

REWARDS = "loyalty_id,business_unit,issuer_id,reward_id,points\n"


class Staff:
    def __init__(self, desk, name):
        self.desk, self.name, self.console = desk, name, desk.console(name)

    def on(self, card, action, /, **typed):
        return self.console.send(f"{self.desk.page_of(card)}/{action}", **typed)

    def reward(self, card, points, **typed):
        return self.on(card, "reward", points=str(points), **typed).submit()

    def void(self, transaction_id):
        return self.console.send(f"/transactions/{transaction_id}/void", reason="A mistake")

    def receipt(self, card, amount, **typed):
        """As far as the page that confirms it."""
        return self.on(card, "purchase", **{"reference": "R-1", "lines-0-amount": amount} | typed)

    def take_back(self, purchase_id, **typed):
        """As far as the page that confirms it."""
        return self.console.send(f"/transactions/{purchase_id}/return", reason="Broken", **typed)

    def transfer(self, card, to, points, **typed):
        """As far as the form that shows what it would do."""
        return self.on(card, "transfer", to=to, points=str(points), **typed)

    def redeem(self, card, points="", **typed):
        """As far as the form that shows what it would do."""
        return self.on(card, "redeem", points=str(points), **typed)

    def extend(self, card, until, due=""):
        return self.on(card, f"extend?due={due}", until=until, reason="In hospital")

    def join(self, host, newcomer, **typed):
        return self.on(host, "household/add", member=newcomer, **typed)

    def close(self, card, **typed):
        return self.on(card, "close", reason="Asked to", **typed)

    def preview(self, kind, rows, **options):
        """Uploads a list, and returns the address of its page."""
        file = (io.BytesIO(rows.encode()), "list.csv")
        path = self.console.send("/imports/new", kind=kind, file=file).path
        work(self.desk)
        if options:
            self.console.get(path).submit("Check again", **options)
            work(self.desk)
        return path

    def preview_group(self, points, query="", **typed):
        """Drafts a reward to a member list, and returns the address of its import."""
        typed = {"name": "Thanks", "points": str(points)} | typed
        path = self.console.send(f"/group-rewards/new?{query}", **typed).path
        work(self.desk)
        return path.replace("/group-rewards", "/imports")

    def reward_group(self, points, query="", **typed):
        return self.confirm(self.preview_group(points, query, **typed))

    def confirm(self, path):
        self.console.post(f"{path}/confirm")
        work(self.desk)
        return path

    def upload(self, kind, rows, **options):
        return self.confirm(self.preview(kind, rows, **options))

    def undo(self, path):
        self.console.send(f"{path}/undo", reason="The wrong list")
        work(self.desk)

    def approve(self):
        page = self.console.get("/approvals")
        if page.html.css("main form[action*='/approve']"):
            page = page.submit("Approve")
        else:  # a change to a rule or a setting, which has a form of its own
            if review := page.html.css_first("main a[href^='/rules/']"):
                page = self.console.get(review.attributes["href"])
            page = self.console.get(page.html.css_first("a[href$='/approve']").attributes["href"])
            page = page.submit(**{"confirm": True} if page.html.css("[name=confirm]") else {})
        work(self.desk)
        return page

    def left_today(self):
        form = self.console.get(f"{self.desk.page_of('1004')}/reward").text
        return int(form.partition("You have ")[2].split()[0].replace(",", ""))

    def report(self, name):
        text = self.console.get(f"/reports/{name}.csv").response.text
        return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def work(desk):
    with desk.context():
        list(uploads.work_on_next())


def latest(desk, kind, card):
    """The id of the member's newest transaction of a type."""
    query = "SELECT transaction_id FROM transactions WHERE type = :t AND member_id = :m ORDER BY id"
    return desk.sql(query, t=kind, m=desk.member(card).id)[-1][0]


def give_tier_a_rate(desk, amount):
    """Members in TIER1 get this for a point, where others get a cent."""
    rule = desk.rule_api("getRedemptionRule/1").body | {"loyaltyTierLevel": {"name": "TIER1"}}
    rule["amountIssued"]["amount"] = amount
    assert desk.rule_api("addRedemptionRule", rule, "ada").status == 200
