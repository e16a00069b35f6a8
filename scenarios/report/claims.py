"""A paper's claims, and what was found about each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """Whether a claim holds, and the computed figures that say so."""

    holds: bool
    evidence: str


@dataclass(frozen=True)
class Claim:
    text: str
    equations: Finding | None
    individuals: Finding | None
    few_individuals: Finding | None

    @property
    def findings(self) -> dict[str, Finding | None]:
        return {
            "equations": self.equations,
            "individuals": self.individuals,
            "few_individuals": self.few_individuals,
        }

    def to_row(self) -> dict[str, object]:
        row: dict[str, object] = {"claim": self.text}
        for name, finding in self.findings.items():
            row[name] = "" if finding is None else "holds" if finding.holds else "fails"
            row[f"{name}_evidence"] = "" if finding is None else finding.evidence
        return row
