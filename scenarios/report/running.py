"""Finding scenarios and running them."""

import ast
import sys
from collections.abc import Callable
from pathlib import Path

from scenarios.report.study import Study

Scenario = Callable[[Study], None]


def catalogue() -> dict[str, str]:
    """Each scenario's name and title, read without importing it."""
    scripts = sorted(Path(__file__).parents[1].glob("[a-z]*.py"))
    texts = {path.stem: ast.get_docstring(ast.parse(path.read_bytes())) for path in scripts}
    return {name: _title_and_summary(text)[0] for name, text in texts.items()}


def _title_and_summary(docstring: str | None) -> tuple[str, str]:
    title, _, summary = (docstring or "A study").strip().partition("\n")
    return title.rstrip("."), summary.strip()


def carry_out(scenario: Scenario, study: Study) -> Path:
    """Run a scenario, and write its report under the title in its module's docstring."""
    import matplotlib

    from abm.inner.basics import in_ipython, progress
    from analysis import figure_style

    if not in_ipython():
        matplotlib.use("Agg")
    title, summary = _title_and_summary(sys.modules[scenario.__module__].__doc__)
    with figure_style(), progress.task(title):
        scenario(study)
        return study.write_report(title, summary)
