"""What the checks find, and the JSON that it is saved as."""

import json
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import NamedTuple

FORMAT = "qnm-validation"
VERSION = 1

# Each check's name and title. Its position numbers its random stream, so new ones go at the end.
CHECKS = {
    "models": "Each model against the SDE",
    "idles": "Idles against the SDE",
    "sequences": "Sequences against the SDE",
    "entanglers": "Two-qubit gates against the SDE",
    "correlations": "Shared noise and cross-spectra against the SDE",
    "adapters": "Aer, Cirq and Stim against the channel",
    "rb": "RB in Aer, Cirq and Stim against the prediction",
    "memory": "Channels per gate and per run against trajectories",
    "shots": "Shot samplers against the SDE",
    "codes": "Stim's memories against the exact sampler on a surface code",
}


class Verdict(StrEnum):
    AGREES = "agrees"
    POOR = "poor"
    DISAGREES = "disagrees"
    SKIPPED = "skipped"

    @property
    def label(self) -> str:
        return {"poor": "poor approximation", "skipped": "not checked"}.get(self, self.value)


@dataclass(frozen=True)
class Row:
    """One comparison. If it was skipped it has no numbers, and its note says why.

    Attributes:
        quantity: What `value` and `reference` are.
        value: From what is being checked.
        reference: From what it is checked against.
        standard_error: Of their difference.
        difference: Relative to the reference. For channels it is that of the transfer matrix's
            `entry` that comes nearest to its tolerance, relative to the largest entry of the error.
        tolerance: In the same unit: the most that counts as agreement.
    """

    case: str
    verdict: Verdict
    note: str = ""
    quantity: str = ""
    value: float | None = None
    reference: float | None = None
    standard_error: float | None = None
    entry: str = ""
    difference: float | None = None
    tolerance: float | None = None


class Curve(NamedTuple):
    """A prediction as a line, and any samples of it with their standard errors."""

    label: str
    x: tuple[float, ...]
    predicted: tuple[float, ...]
    sampled_x: tuple[float, ...] = ()
    sampled: tuple[float, ...] = ()
    errors: tuple[float, ...] = ()


class Panel(NamedTuple):
    """The numbers of one plot. `log` holds the letters of its logarithmic axes."""

    title: str
    x_label: str
    y_label: str
    curves: tuple[Curve, ...]
    log: str = ""


@dataclass(frozen=True)
class Check:
    name: str
    method: str
    rows: tuple[Row, ...]
    panels: tuple[Panel, ...] = ()

    @property
    def title(self) -> str:
        return CHECKS[self.name]

    @property
    def verdict(self) -> Verdict:
        return _worst({row.verdict for row in self.rows})

    def count(self, verdict: Verdict) -> int:
        return sum(row.verdict is verdict for row in self.rows)


@dataclass(frozen=True)
class Report:
    """All that one run found.

    Attributes:
        name: The device's, which comes from the user and may hold any printable text.
        settings: Those of the checked qubits, as text.
        spectra: Their plots.
        notes: What the run left out, and the accuracy warnings that it met.
    """

    name: str
    fingerprint: str
    package_version: str
    qubits: tuple[int, int]
    seed: int
    effort: float
    settings: tuple[tuple[str, str], ...]
    spectra: tuple[Panel, ...]
    notes: tuple[str, ...]
    checks: tuple[Check, ...]

    @property
    def verdict(self) -> Verdict:
        return _worst({check.verdict for check in self.checks})

    def findings(self, verdict: Verdict) -> list[tuple[Check, Row]]:
        return [(c, row) for c in self.checks for row in c.rows if row.verdict is verdict]

    @property
    def summary(self) -> str:
        agree, poor, disagree, _ = (len(self.findings(verdict)) for verdict in Verdict)
        total = agree + poor + disagree
        if disagree:
            return (
                f"Disagreement in {disagree} of {total} comparisons. Do not rely on those results; "
                f"report them with the device file and the seed, {self.seed}."
            )
        if not total:
            return "Nothing was compared: none of these checks applies to this device."
        poorly = f"An approximation is poor for this device in {poor} of them." if poor else ""
        return f"No disagreement in {total} comparisons. {poorly}".strip()

    def to_json(self) -> str:
        document = {
            "format": FORMAT,
            "version": VERSION,
            "package_version": self.package_version,
            "device": {
                "name": self.name,
                "fingerprint": self.fingerprint,
                "qubits": self.qubits,
                "settings": dict(self.settings),
            },
            "seed": self.seed,
            "effort": self.effort,
            "verdict": self.verdict,
            "notes": self.notes,
            "checks": [
                {
                    "name": check.name,
                    "title": check.title,
                    "method": check.method,
                    "verdict": check.verdict,
                    "rows": [asdict(row) for row in check.rows],
                }
                for check in self.checks
            ],
        }
        return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _worst(verdicts: set[Verdict]) -> Verdict:
    order = (Verdict.DISAGREES, Verdict.POOR, Verdict.AGREES)
    return next((verdict for verdict in order if verdict in verdicts), Verdict.SKIPPED)
