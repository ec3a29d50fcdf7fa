"""Two people's edits of one version, field by field. Any kind of rule merges this way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Fields = Mapping[str, Any]


@dataclass(frozen=True)
class Merge:
    """The names of the fields that differ from the version that both began with."""

    theirs: list[str]  # changed by them, and not otherwise by me
    mine: list[str]  # changed by me alone
    clashes: list[str]  # changed by both, to different values


def merge(base: Fields | None, mine: Fields, theirs: Fields) -> Merge:
    """With no `base`, nobody can say who changed a field, so each difference is a clash."""
    found = Merge([], [], [])
    for name in theirs:
        if mine[name] == theirs[name]:
            if base and base[name] != theirs[name]:
                found.theirs.append(name)
        elif base and mine[name] == base[name]:
            found.theirs.append(name)
        elif base and theirs[name] == base[name]:
            found.mine.append(name)
        else:
            found.clashes.append(name)
    return found
