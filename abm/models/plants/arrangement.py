"""How a lottery's lattice and years are arranged."""

from dataclasses import dataclass

from abm.errors import InputError, real_number, whole_number

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None, "global": None}


@dataclass(frozen=True)
class Arrangement:
    """The choices about a lottery that its equations do not see. See `abm.models.lottery`."""

    radius: int | None = None
    torus: bool = True
    mixing: float | None = None
    years: int | None = 1

    def __post_init__(self) -> None:
        given = {
            k: _WORDS.get(v.lower(), v) if isinstance(v, str) else v for k, v in vars(self).items()
        }
        if given["torus"] not in (True, False):
            raise InputError(f"torus must be true or false, not {self.torus!r}")
        given["torus"] = bool(given["torus"])
        for name in ("radius", "years"):
            if given[name] is not None:
                given[name] = whole_number(name, given[name])
        if given["mixing"] is not None:
            given["mixing"] = real_number("mixing", given["mixing"], minimum=0, maximum=1)
        vars(self).update(given)
