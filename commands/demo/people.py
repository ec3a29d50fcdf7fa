"""Made-up members."""

from collections.abc import Iterator
from random import Random

from services.members.profiles import Profile
from services.members.search_terms import fold

FIRST_NAMES = [
    "Aiko",
    "Amara",
    "André",
    "Anika",
    "Bashir",
    "Beatriz",
    "Callum",
    "Camille",
    "Chidi",
    "Dalia",
    "Darius",
    "Eleni",
    "Émile",
    "Farah",
    "Felix",
    "Grace",
    "Hana",
    "Hugo",
    "Imani",
    "Isaac",
    "Jasleen",
    "Joaquín",
    "Keira",
    "Kofi",
    "Laila",
    "Liam",
    "Maëlle",
    "Marek",
    "Mateo",
    "Nadia",
    "Noah",
    "Olena",
    "Oscar",
    "Priya",
    "Quinn",
    "Rafael",
    "Rosa",
    "Sanjay",
    "Søren",
    "Tamsin",
    "Theo",
    "Uma",
    "Wei",
    "Yusuf",
    "Zoé",
]
LAST_NAMES = [
    "Abara",
    "Andersson",
    "Bélanger",
    "Brooks",
    "Castillo",
    "Chen",
    "Costa",
    "Dhillon",
    "Doyle",
    "Eriksen",
    "Fontaine",
    "Gagnon",
    "García",
    "Hassan",
    "Ito",
    "Jensen",
    "Kaur",
    "Kowalski",
    "Larsen",
    "Leblanc",
    "MacLeod",
    "Mensah",
    "Moreau",
    "Müller",
    "Nguyen",
    "O'Brien",
    "Okafor",
    "Park",
    "Petrov",
    "Rahman",
    "Rossi",
    "Santos",
    "Singh",
    "Tremblay",
    "Usman",
    "Varga",
    "Walsh",
    "Yilmaz",
    "Zhou",
]
# 555-0100 to 555-0199 are set aside for fiction in every area code.
_AREA_CODES = ("416", "647", "905", "613")


def families(random: Random, size: int) -> Iterator[list[Profile]]:
    """About `size` people, most of them alone and some in groups that share a surname."""
    number = 0
    while number < size:
        surname, family = random.choice(LAST_NAMES), []
        for name in random.sample(FIRST_NAMES, random.choices((1, 2, 3, 4), (40, 4, 2, 1))[0]):
            email = f"{fold(name)}.{fold(surname)}{number}@example.com"
            family.append(
                Profile(
                    first_name=name,
                    last_name=surname,
                    email=email,
                    phone=f"+1{_AREA_CODES[number // 100]}55501{number % 100:02}",
                    tier=random.choices(("NONE", "TIER1", "TIER2"), (7, 2, 1))[0],
                    email_book=f"main={email}",
                )
            )
            number += 1
        yield family
