"""Who eats whom, from the words in a table."""

import re
from collections.abc import Iterable

from abm import InputError
from analysis import wording
from analysis.tables.headers import has, vocabulary, words

_PREY = vocabulary("prey resource res food host eaten consumed victim beute presa proie 被食者 餌")
_PREDATOR = vocabulary(
    "predator pred consumer con eater herbivore parasite parasitoid räuber depredador prédateur 捕食者"
)
_START, _END = vocabulary("source from donor"), vocabulary("target to recipient")
# What may follow such a word in the name of a column of species, the likeliest first.
_KINDS_OF_NAME = [
    frozenset(),
    vocabulary("name species sp spp taxon taxa taxonomy scientific latin item"),
    vocabulary("name species sp taxon id code node no number common"),
]
_ATTRIBUTES = vocabulary(
    "mass weight size length stage lifestage habitat type count abundance density biomass level"
    " ratio metabolic movement category method citation reference"
)
_EATS = re.compile(
    r"eats?|(preys?|feeds?|grazes?)( on| upon)?|consumes?|predates?( on)?|parasiti[sz]es|kills"
    r"|(is )?(an? )?(predator|consumer|(ecto|endo)?parasite|parasitoid) of|has (host|prey)"
)
_IS_EATEN = re.compile(
    r"(is )?((eaten|consumed|grazed|predated|killed|parasiti[sz]ed|(preyed|fed) (on|upon)) by"
    r"|(prey|food|host) (of|for|to))|has (parasite|parasitoid|predator)|flows? to"
)
_NOT_FEEDING = re.compile(
    r"pollinat|compet|mutualis|facilitat|commensal|amensal|symbio|dispers|visit|co ?occur|non ?trophic"
)
_BASAL = vocabulary(
    "alga algae macroalgae microalgae phytoplankton periphyton diatom plant grass grasses seagrass"
    " detritus litter leaves leaf seed moss mosses lichen kelp seaweed macrophyte vegetation"
    " producer tree shrub clover fruit nectar root"
)


def role(text: str) -> str | None:
    """ "prey" or "predator", if the text speaks of just one of them."""
    prey, predator = (not known.isdisjoint(words(text)) for known in (_PREY, _PREDATOR))
    return None if prey == predator else "prey" if prey else "predator"


def role_of_rows(corner: str) -> str | None:
    """What the top left cell of a matrix says of its rows, as in "prey \\ predator"."""
    sides = [role(side) for side in re.split(r"[\\/|]", corner)]
    return sides[0] if len(sides) == 1 or (len(sides) == 2 and sides[0] != sides[1]) else None


def role_under(headings: Iterable[str]) -> str | None:
    """What a heading over the columns' names, such as "Prey species", says of the rows."""
    roles = {role(text) for text in headings if 0 < len(words(text)) < 4}
    return "predator" if roles == {"prey"} else "prey" if roles == {"predator"} else None


def role_in_preamble(lines: Iterable[str]) -> str | None:
    """What a title or comment says of the rows, as in "rows are consumers" or "prey in columns"."""
    text = " ".join(lines).casefold()
    said = re.findall(r"\b(row|column)s?(?: are| is| represents?| ?[=:]) ?(?:the )?(\w+)", text)
    said += [
        pair[::-1]
        for pair in re.findall(r"(\w+)(?: are)? (?:in|as|on) (?:the )?(row|column)", text)
    ]
    for phrase, side in re.findall(r"((?:\w+ ){0,2}\w+) ?[(\[](?:in )?(row|column)", text):
        said += [(side, word) for word in phrase.split() if role(word)][-1:]
    other = {"prey": "predator", "predator": "prey"}
    roles = {
        found if side == "row" else other[found] for side, word in said if (found := role(word))
    }
    return roles.pop() if len(roles) == 1 else None


def speaks_of_direction(lines: Iterable[str]) -> str | None:
    """A line that mentions rows or columns, and prey or predators."""
    about_feeding = (line for line in lines if not (_PREY | _PREDATOR).isdisjoint(words(line)))
    return next((line.strip() for line in about_feeding if has(line, "row column col")), None)


def feeding_columns(
    header: list[str], given: tuple[int | None, int | None]
) -> tuple[int, int] | None:
    """The columns of the prey and the predator, where they are not `given`."""
    verbs = [verb(name) for name in header]
    # As in "organism, eaten by". A column of verbs between two of species has no such header.
    for said in ("eats", "is eaten") if given == (None, None) and not role(header[0]) else ():
        if verbs[1:].count(said) == 1 and has(header[0], "species organism animal taxon name"):
            return (verbs.index(said), 0) if said == "eats" else (0, verbs.index(said))
    return _pair(header, (_PREY, _PREDATOR), given)


def end_columns(header: list[str]) -> tuple[int, int] | None:
    """Those of the start and end of each link, which do not say who eats."""
    return _pair(header, (_START, _END), (None, None))


def _pair(
    header: list[str],
    roles: tuple[frozenset[str], frozenset[str]],
    given: tuple[int | None, int | None],
) -> tuple[int, int] | None:
    options: list[list[int]] = []
    for own, other, known in zip(roles, roles[::-1], given, strict=True):
        ranks: dict[int, int] = {}
        for column, name in enumerate(header):
            rest = set(words(name)) - own
            if (
                len(rest) < len(set(words(name)))
                and len(rest) < 4
                and not rest & (other | _ATTRIBUTES)
            ):
                fitting = (rank for rank, kind in enumerate(_KINDS_OF_NAME) if rest <= kind)
                ranks[column] = next(fitting, len(_KINDS_OF_NAME))
        best = [c for c in ranks if ranks[c] == min(ranks.values()) and c not in given]
        # Beside "prey", a column "eaten" or "host" says something else.
        best = [c for c in best if words(header[c]) in (("prey",), ("predator",))] or best
        options.append(best if known is None else [known])
    if not all(options):
        return None
    if max(map(len, options)) > 1:
        raise SeveralColumns([[header[column] for column in side] for side in options], options)
    return options[0][0], options[1][0]


class SeveralColumns(InputError):
    """More than one pair of columns could hold the species."""

    def __init__(self, names: list[list[str]], columns: list[list[int]]) -> None:
        first, second = (wording.listing(list(map(repr, side)), "or") for side in names)
        super().__init__(
            f"the links could run between the column {first} and the column {second}. "
            "Say which, with --prey and --predator"
        )
        self.columns = columns
        self.first_pair = columns[0][0], columns[1][0]


def verb(text: str) -> str | None:
    """ "eats", "is eaten", "other" for what is known not to be feeding, or None."""
    plain = " ".join(words(text))
    if _EATS.fullmatch(plain):
        return "eats"
    if re.search("predation|parasitism|herbivory|grazing", plain):
        return None
    return (
        "is eaten"
        if _IS_EATEN.fullmatch(plain)
        else "other"
        if _NOT_FEEDING.search(plain)
        else None
    )


def plants_at_the_ends(links: Iterable[tuple[str, str]]) -> tuple[list[str], list[str]]:
    """Of the species named like plants or detritus: those that only feed others, and only eat."""
    pairs = list(links)
    eaten, eating = (dict.fromkeys(pair[side] for pair in pairs) for side in (0, 1))

    def is_basal(name: str) -> bool:
        own = words(name)
        return bool(own) and own[-1] in _BASAL and {"on", "in", "of", "eating"}.isdisjoint(own)

    return (
        [name for name in eaten if name not in eating and is_basal(name)],
        [name for name in eating if name not in eaten and is_basal(name)],
    )
