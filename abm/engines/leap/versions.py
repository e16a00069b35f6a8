"""Which leaping method an experiment uses. New ones always use the latest."""

from abm.experiment import Experiment

LATEST_METHOD = 2


class FirstMethodExperiment(Experiment):
    """The experiment of a run folder that was begun with the first leaping method."""
