"""The studies, one script each, and what a script needs in order to write a report."""

from scenarios.report.claims import Finding
from scenarios.report.script import run_as_script
from scenarios.report.study import Study

__all__ = ["Finding", "Study", "run_as_script"]
