"""The world's currencies, time zones and locales, as lists to choose from."""

from collections.abc import Mapping
from functools import cache
from importlib import resources

from babel import Locale, localedata

from services.base import money

CURRENCIES = {
    code: f"{code} · {money.CURRENCIES[code].currency_name}" for code in sorted(money.CURRENCIES)
}


@cache
def time_zones() -> dict[str, str]:
    """The city comes first, so that typing it finds it. Old aliases are left out."""
    table = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    countries = Locale("en").territories
    zones = {
        zone: f"{zone.rpartition('/')[2].replace('_', ' ')}, {countries.get(country, country)}"
        for country, _, zone, *_ in rows
    }
    return {"UTC": "UTC"} | _by_label(zones)


@cache
def locales() -> dict[str, str]:
    """Those of a country, such as "French (Canada)"."""
    english, found = Locale("en"), {}
    for identifier in localedata.locale_identifiers():
        language, *parts = identifier.split("_")
        if parts and parts[-1] in english.territories and language in english.languages:
            where = (english.territories.get(part) or english.scripts[part] for part in parts)
            label = f"{english.languages[language]} ({', '.join(where)})"
            found[identifier.replace("_", "-")] = label
    return _by_label(found)


def _by_label(options: Mapping[str, str]) -> dict[str, str]:
    return dict(sorted(options.items(), key=lambda option: option[1]))
