"""The exact method's limits. Work is counted, not timed, so a busy machine gives the same answer."""

from abm import InputError

MAX_STATES = 300_000
INSTEAD = (
    "Use a smaller size, the rare method (--method rare) for a small risk, "
    "or replicates (--method monte-carlo)."
)


class TooLarge(InputError):
    pass


class Effort:
    """An allowance of work, in seconds of an ordinary core."""

    def __init__(self, seconds: float) -> None:
        self.left = seconds

    def spend(self, seconds: float) -> None:
        if seconds > self.left:
            raise TooLarge(f"the exact method would take too long. {INSTEAD}")
        self.left -= seconds
