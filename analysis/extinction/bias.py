"""What a risk's interval leaves out."""

from abm.inner import Provenance


def leaping_caveat(provenance: Provenance) -> str:
    """A line to print under a result, which is empty for an exact engine."""
    if not provenance.approximate:
        return ""
    return "\nThe intervals cover sampling only. They leave out the leap engine's own bias."
