"""What the name of a column says about its contents."""

import re
import unicodedata
from functools import lru_cache

_TIME = (
    "time year yr date day week month hour datetime timestamp doy yday julian"
    " jahr datum zeit année annee an año ano anno fecha år jaar rok vuosi 年 年度 日付 時間 日"
)
_NOT_TIME = "per old length effect class degree spent"
_COUNT = "count n abundance population pop number individual anzahl 個体数"
_AMOUNT = "density biomass estimate value total mean index size cpue catch"
_ERROR = "se sd sem error err variance var cv ci lower upper lcl ucl low high min max"
_EFFORT = "site plot sample survey observer visit transect trap route effort"
_SERIAL = "id no nr number num code name key"
_ROW_NUMBER = "row rownames index obs record unnamed"
_GROUP = (
    "site species population pop plot replicate rep treatment location locality region area"
    " station transect colony lake pond island river stream habitat country state county taxon"
    " group experiment trial run set series sex stage unit herd stock patch flask tank main"
    " binomial scientific common variable 種 種名 地点"
)
_REMARK = (
    "observer note comment remark source weekday weather season month quality flag reference"
    " citation evidence certainty confidence status"
)
_TOTAL = re.compile(r"(grand |sub ?)?(total|sum|summe|gesamt|mean|average|合計|平均)s?")


def vocabulary(text: str) -> frozenset[str]:
    """The words of `text`, with their plurals."""
    return frozenset(word + ending for word in text.split() for ending in ("", "s"))


def folded(name: str) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def bare(name: str) -> str:
    """Without punctuation too, or the X that R puts before a column's name if it begins with a digit."""
    return re.sub(r"^x(?=[0-9])|[\W_]", "", folded(name))


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name in any style of writing, without units in brackets."""
    name = re.sub(r"[(\[].*?[)\]]", " ", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def has(name: str, wanted: str) -> bool:
    return not vocabulary(wanted).isdisjoint(words(name))


def begins_with_time(name: str) -> bool:
    return names_time(name) and (words(name)[0] == "t" or has(words(name)[0], _TIME))


def names_time(name: str) -> bool:
    if has(name, _NOT_TIME) or re.search(r"(?i)(?<!date)/ ?(day|year|yr|week|month|hour)", name):
        return False
    return has(name, _TIME) or words(name)[:1] == ("t",) or name.endswith(("年", "日"))


def names_count(name: str) -> bool:
    return has(name, _COUNT) and not has(name, f"{_ERROR} {_EFFORT} id")


def names_only_count(name: str) -> bool:
    """Unlike "number of hauls", which may be a count of something else."""
    return names_count(name) and set(words(name)) <= vocabulary(f"{_COUNT} {_AMOUNT} of estimated")


def names_companion(name: str) -> bool:
    """Such columns stand beside counts, and are not counts themselves."""
    return has(name, f"{_ERROR} {_EFFORT} {_REMARK} accuracy latitude longitude lat lon long")


def names_amount(name: str) -> bool:
    return has(name, _AMOUNT) and not names_error(name)


def names_error(name: str) -> bool:
    return has(name, _ERROR)


def names_row_number(name: str) -> bool:
    own = {word for word in words(name) if not word.isdigit()}
    counts = own & {"number", "num"} and len(own) == 1
    return not counts and (own <= set(f"{_ROW_NUMBER} {_SERIAL}".split()) or "id" in own)


def names_group(name: str) -> bool:
    """Such as site, SpeciesID or study_area, but not a count of sites."""
    own = [word for word in words(name) if word not in _SERIAL.split()]
    return bool(own) and own[-1] in _GROUP.split() and not has(name, "n per count total")


def mentions_group(name: str) -> bool:
    return has(name, _GROUP)


def names_remark(name: str) -> bool:
    """Such columns change within one series or web."""
    return has(name, _REMARK)


def names_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(" ".join(words(name))))


def names_summary(name: str) -> bool:
    """These too could be the name of a species or site, so they count only in a row with no time."""
    return names_total(name) or " ".join(words(name)) in ("all", "median", "min", "max", "sd", "se")
