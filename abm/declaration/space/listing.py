"""A model's patches as rows of text."""

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import Declaration, landscape
from abm.declaration.space.checks import varying_things
from abm.declaration.space.movement import dispersing_young, stated_correlation
from abm.declaration.space.patches import shape_of
from abm.declaration.space.surveying import kernel_for


def patch_rows(model: Declaration) -> list[tuple[str, str]]:
    if (patches := model.patches) is None:
        return []
    own = landscape(model)
    names = own.geography.names
    shown = "; ".join(names if len(names) < 7 else [*names[:3], "...", names[-1]])
    rows = [("layout", shape_of(patches)), ("patches", f"{len(names):,}: {shown}")]
    rows += [("left out", "; ".join(patches.without[:6]))] * bool(patches.without)
    columns = {"area": own.areas, **own.parameters}
    columns |= {f"start of {n}": x for n, x in zip(model.populations, own.starts.T, strict=True)}
    rows += [
        (name, _range(x))
        for name, x in columns.items()
        if np.ptp(x) or name in own.parameters or name == "area"
    ]
    how = "split among its links" if patches.split else "along each link, times its weight"
    for name in own.shares:
        if name in patches.dispersal:
            rows.append(
                (
                    f"dispersal of {name}",
                    f"each leaves at the rate {patches.dispersal[name]}, {how}",
                )
            )
        if name in patches.natal:
            causes = [p.name for p in model.processes if name in dispersing_young(model, p)]
            causes += [p.name for p in model.pulses if any(name in row for row in p.bears.values())]
            chance = (
                f"each born in {' or '.join(map(repr, causes)) or 'nothing'} leaves with the chance"
            )
            rows.append((f"natal dispersal of {name}", f"{chance} {patches.natal[name]}, {how}"))
        if patches.kernel is not None:
            reach = "" if patches.reach is None else f", up to a distance of {patches.reach:g}"
            rows.append((f"kernel of {name}", f"{kernel_for(patches, name)}{reach}"))
        if name in patches.survival:
            rows.append((f"survival of {name}", f"{patches.survival[name]} in each move"))
    for things, _ in varying_things(model):
        given = stated_correlation(model, things)
        rows.append(
            (f"correlation of {things[0]}", "1, by default" if given is None else str(given))
        )
    return rows


def _range(values: Floats) -> str:
    return (
        f"from {values.min():.6g} to {values.max():.6g}"
        if np.ptp(values)
        else f"{values[0]:.6g} in each"
    )
