"""Draws the README's figure: `python docs/figure.py`."""

from pathlib import Path

import matplotlib.pyplot as plt

from abm import simulate
from abm.models import dormancy, rosenzweig_macarthur
from analysis import compare, extinction_risk, figure_style

with figure_style():
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    cases = {"Without resting eggs": rosenzweig_macarthur(), "With resting eggs": dormancy()}
    for ax, (title, model) in zip(axes, cases.items(), strict=True):
        runs = simulate(model, size=20, every=0.25, replicates=2000, seed=1)
        compare(runs).plot(ax, populations=["zooplankton"])
        risk = extinction_risk(runs, model.populations[1:]).probability
        ax.set(title=f"{title}: {risk:.0%} lose their grazers", ylabel="density of zooplankton")
        ax.label_outer()
        if legend := ax.get_legend():
            legend.remove()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(Path(__file__).with_name("dormancy.png"), dpi=130)
