"""A calibration on trial: the paths that fit under it, its evidence, and its refinement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ckmap.construction.calibration.probe import NO_PATHS, Finding, Probe, Sketch
from ckmap.construction.calibration.steps import (
    MISFIT_SHARE,
    PARTS,
    Errors,
    Part,
    errors_of,
    evidence_of,
    stepped,
)
from ckmap.kernels.loader import core
from ckmap.model.calibration import Calibration

_MOST_STEPS = 10
_STRIDE = 1.5  # the paths follow part of each step, which a longer one makes up for


@dataclass(frozen=True)
class Trial:
    """A calibration, what was found in each probe under it, and which of its parts were learned."""

    probes: Sequence[Probe]
    calibration: Calibration
    findings: Sequence[Finding]
    parts: frozenset[Part]

    @classmethod
    def of(
        cls,
        probes: Sequence[Probe],
        calibration: Calibration,
        most_paths: int,
        starts: Sequence[Sketch] | None = None,
        parts: frozenset[Part] = frozenset(),
    ) -> Trial:
        """Fit up to `most_paths` to each probe. With zero, the paths of `starts` stay as they are."""
        pairs = zip(probes, starts or [NO_PATHS] * len(probes), strict=True)
        findings = [probe.examine(calibration, start, most_paths) for probe, start in pairs]
        return cls(probes, calibration, findings, parts)

    @property
    def sketches(self) -> list[Sketch]:
        """Each probe's paths."""
        return [finding.sketch for finding in self.findings]

    @property
    def evidence(self) -> float:
        """The log-evidence of all probes, without the price of the calibration."""
        return sum(finding.evidence for finding in self.findings)

    @property
    def parameters(self) -> int:
        """How many real numbers were learned, where an order counts as one for each antenna.

        A ripple's terms have paid for themselves one by one.
        """
        is_reordered = self.calibration.antenna_order is not None
        return self.calibration.num_antennas * (len(self.parts - {"ripple"}) + is_reordered)

    def errors(self) -> Errors:
        """Return what is still wrong with the calibration."""
        return errors_of(self.findings, self.probes[0].subcarriers, self.calibration)

    def beats(self, other: Trial, more_parameters: int = 0) -> bool:
        """Whether it is better by more than its further parameters cost, and than two fits differ."""
        parameters = self.parameters - other.parameters + more_parameters
        doubt = MISFIT_SHARE * sum(finding.misfit for finding in self.findings)
        return bool(evidence_of(self.evidence - other.evidence, parameters / 2) > core.CONVINCING + doubt)

    def refined(self, most_paths: int, allowed: Sequence[Part] = PARTS) -> Trial:
        """Mend the calibration and the paths in turn, in those `allowed` parts that the evidence asks for."""
        trial, spacing = self, self.probes[0].spacing
        for step in range(_MOST_STEPS):
            errors = trial.errors()
            parts = trial.parts | errors.evident().intersection(allowed)
            if errors.are_settled(parts):
                break
            calibration = stepped(trial.calibration, errors, parts, spacing, _STRIDE if step else 1)
            before, trial = trial, Trial.of(self.probes, calibration, most_paths, trial.sketches, parts)
            if trial.evidence < before.evidence + core.CONVINCING:
                return max(before, trial, key=lambda each: each.evidence)
        return trial
