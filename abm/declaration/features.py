"""What a model may have, so that a method can name what it covers."""

from enum import StrEnum


class Feature(StrEnum):
    """What a model may have beyond processes among individuals that are alike."""

    LATTICE = "lattices"
    DIFFERENCES = "individuals that differ"
    SCHEDULES = "events that agents schedule"
    ENVIRONMENT = "noise or interventions"
    YEARS = "good and bad years"
    PULSES = "pulses"
    LITTERS = "litters"
    FORCING = "measured series"
    TRAITS = "traits"
    AGES = "ages"
    DELAYS = "delays"
    PATCHES = "patches"


# All that a model can have and still be told by its counts alone.
COUNTABLE = (Feature.ENVIRONMENT, Feature.YEARS, Feature.PULSES, Feature.LITTERS, Feature.FORCING)
# What is declared of each individual, so that the engines must hold them one by one.
STRUCTURE = (Feature.TRAITS, Feature.AGES, Feature.DELAYS)
