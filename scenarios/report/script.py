"""A scenario as a script of its own."""

from scenarios.report.running import Scenario


def run_as_script(scenario: Scenario) -> None:
    """The last line of a scenario: gives its script the options of `mesocosm run`."""
    from scenarios.cli.studies import script

    script(scenario)
