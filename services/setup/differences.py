"""How two sets of settings differ, and which differences take a second manager."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from models.base import Document
from services.base.formats import in_words
from services.program.current import Program

_ANY = "*"  # in a setting's name, stands for the id of one of many
_TABLES = (("tiers",), ("preference_thresholds",), ("tiering", "thresholds"))

# These do not alter what points buy, how purchases earn them, or how long they last. Every other
# setting does, so one that is added later needs approval until it is listed here.
_HARMLESS = (
    "program.name",
    "program.locale",
    "features.adhoc_reward",
    "features.redemption_preference",
    "limits.max_reward",
    "limits.member_session",
    "limits.rule_lock",
    "limits.void_within",
    "staff_limits",
    "approvals",
    "expiry.remind_days",
    "accounts",
    "households",
    "preference_thresholds",
    "issuers",
    "redeemers.*.catalogue.*.name",
)


class Change(NamedTuple):
    setting: str  # such as redeemers.*.hold
    path: list[str]  # such as redeemers, STORES, hold
    before: Any
    after: Any

    @property
    def labels(self) -> list[str]:
        names = zip(self.setting.split("."), self.path, strict=True)
        return [step if name == _ANY else in_words(step).capitalize() for name, step in names]


def between(before: Document, after: Document) -> list[Change]:
    old, new = dict(_leaves(before)), dict(_leaves(after))
    return [
        Change(setting, list(path), old.get((setting, path)), new.get((setting, path)))
        for setting, path in old | new
        if old.get((setting, path)) != new.get((setting, path))
    ]


def alter_value(program: Program, changes: Sequence[Change], instant: int) -> bool:
    """Whether they alter what points buy, how purchases earn them, or how long they last."""
    rules = [
        each.terms
        for at in (instant, *program.rules.changes_at)
        for each in program.rules.at(max(at, instant)).values()
    ]
    earning = [v.terms for versions in program.earning.timelines().values() for v in versions[-2:]]
    ruled_tiers = {each.tier for each in rules}.union(*(each.tiers for each in earning))

    def is_harmless(change: Change) -> bool:
        setting, path, before, after = change
        match path:
            case ["tiers", tier] if after is not None:  # unless it wakes a retired tier's rules
                return before is not None or tier not in ruled_tiers
            case ["business_units", name, "name"] if before is None:
                return name not in program.retired.get("merchants", {}).values()
            case ["business_units", _, "merchant_id"] if before is None:
                return all(each.merchant_id != after for each in rules)
            case ["issuers", _, "purchases"] | ["issuers", _, "rewards", _, "qualifies"]:
                return not (before or after)  # a new or a retired one, with this off
            case ["redeemers", redeemer, _] if redeemer not in program.redeemers:
                return True  # it offers nothing yet
        return any(f"{setting}.".startswith(f"{each}.") for each in _HARMLESS)

    return not all(map(is_harmless, changes))


def _leaves(
    value: Any, setting: tuple[str, ...] = (), path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, tuple[str, ...]], Any]]:
    if isinstance(value, dict):
        is_table = path in _TABLES
        for key, inner in value.items():
            yield from _leaves(inner, (*setting, _ANY if is_table else key), (*path, key))
    elif isinstance(value, list) and all(isinstance(each, dict) for each in value):
        for entry in value:
            key = str(entry["id"] if "id" in entry else entry["name"])
            yield from _leaves(entry, (*setting, _ANY), (*path, key))
    else:
        yield (".".join(setting), path), sorted(value) if isinstance(value, list) else value
