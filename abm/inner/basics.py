"""Checks, display and files, which `analysis` shares with `abm`."""

from abm.basics import progress
from abm.basics.arguments import (
    ArgumentError,
    as_dict,
    as_list,
    as_path,
    check_keywords,
    check_public_calls,
    checked_call,
)
from abm.basics.arrays import Flags, Floats, Integers, Numbers
from abm.basics.display import Displayed, Table, in_ipython, preview, sampled
from abm.basics.saving import save, saving
from abm.basics.text import decode, read_bytes
from abm.errors import blaming, real_number, unknown, warn, whole_number
