"""Setting the day, loading a few rows, and reading reports."""

import csv
import io
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from services.base import calendar, clock

_REWARD_HEADINGS = "loyalty_id,points,date,reference,expires_on,business_unit,issuer_id,reward_id"


def on(day, time="12:00"):
    """In the test program's zone. With no year, the day is in 2031."""
    day = day if day.count("-") == 2 else f"2031-{day}"
    moment = datetime.fromisoformat(f"{day} {time}").replace(tzinfo=ZoneInfo("America/Toronto"))
    clock.stop_at(calendar.to_instant(moment))


def load(desk, kind, text, *flags, **options):
    path = Path(desk.app.instance_path).with_name("list.csv")
    path.write_text(text)
    return desk.run("import", kind, path, *flags, **options)


def import_reward(desk, card, points, day, reference="", expires_on=""):
    day = day if day.count("-") == 2 else f"2031-{day}"
    load_rewards(desk, [(card, points, day, reference, expires_on)])


def load_rewards(desk, rows):
    """Each is a card, points, a day, a reference and a last day."""
    lines = (f"{','.join(map(str, row))},GROCERY,SHOP,PURCHASE\n" for row in rows)
    load(desk, "rewards", f"{_REWARD_HEADINGS}\n{''.join(lines)}")


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def report(desk, name, month):
    return rows_of(desk.run("report", name, "--month", month).stdout)


def liability(desk, month, column="Points"):
    return {row["Line"]: row[column] for row in report(desk, "liability", month)}


def expiring(till):
    return [(each["lastDay"], each["points"]) for each in till.call("GET", "~/balance")["expiring"]]
