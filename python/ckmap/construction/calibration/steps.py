"""One Newton step of a calibration, towards what the paths leave on each chain and subcarrier."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ckmap.construction.calibration.probe import Finding
from ckmap.kernels.loader import core
from ckmap.model.calibration import Calibration
from ckmap.model.checks import ComplexArray, FloatArray, IntArray

Part = Literal["phases", "levels", "delays", "ripple"]
PARTS: tuple[Part, ...] = ("phases", "levels", "delays", "ripple")

# What the paths leave of a real cluster is no noise: on ideal arrays, up to 2% of it looks like the chains'.
MISFIT_SHARE = 0.04
_DEAD = 0.05  # of a typical gain, 26 dB down. Dividing by less would hide that the chain is dead
_LONGEST_RIPPLE_STEP = 0.7  # nepers or radians


@dataclass(frozen=True)
class Errors:
    """How far the signal is from the calibrated model, by least squares.

    Attributes:
        gains: [antenna] relative, in the middle of the band.
        slopes: [antenna] radians per subcarrier.
        ripple: [subcarrier] relative, without what noise explains.
        gain: for each part, the log-likelihood that mending it would add.
        evidence: the same, less the price of its parameters.
    """

    subcarriers: IntArray
    gains: ComplexArray
    slopes: FloatArray
    ripple: ComplexArray
    gain: dict[Part, float]
    evidence: dict[Part, float]
    misfit: float

    def evident(self) -> set[Part]:
        """Return the parts in which the calibration is wrong beyond doubt."""
        least = core.CONVINCING + MISFIT_SHARE * self.misfit
        return {part for part in PARTS if self.evidence[part] > least}

    def are_settled(self, parts: Iterable[Part]) -> bool:
        """Whether a step in these parts would gain much less than noise and misfit alone seem to offer."""
        return sum(self.gain[part] for part in parts) <= (len(self.gains) + MISFIT_SHARE * self.misfit) / 4


def errors_of(findings: Sequence[Finding], subcarriers: IntArray, calibration: Calibration) -> Errors:
    """Pool the findings of all probes, which were examined under `calibration`."""
    pull = np.sum([finding.pull for finding in findings], axis=0, dtype=complex)
    information = np.sum([finding.information for finding in findings], axis=0)
    if calibration.antenna_order is not None:
        pull, information = pull[:, calibration.antenna_order], information[:, calibration.antenna_order]
    # The gains' prior shrinks the whole model, which says nothing about the radio.
    pull -= information * _ratio(pull.sum(), information.sum())
    ripple, ripple_gain, ripple_evidence = _ripple(pull.sum(axis=1), information.sum(axis=1))
    if calibration.eigenbeams is not None:  # a beam is no chain
        pull = np.zeros_like(pull)

    offsets = subcarriers - subcarriers.mean()
    of_gains = information.sum(axis=0)
    centres = _ratio(offsets @ information, of_gains)
    levers = offsets[:, np.newaxis] - centres
    of_slopes = np.sum(levers**2 * information, axis=0)
    gain_pull = pull.sum(axis=0)
    gains = _shrunk(gain_pull, of_gains)
    # Against the chain's present gain, whose phase may still be far off.
    factors = 1 + _ratio(gain_pull, of_gains)
    slope_pull = np.sum(levers * pull * factors.conj(), axis=0).imag
    of_slopes *= np.maximum(np.abs(factors) ** 2, 1)
    slopes = _shrunk(slope_pull, of_slopes)
    gains = (1 + gains) * np.exp(-1j * slopes * centres) - 1

    pulls: dict[Part, tuple[FloatArray, FloatArray]] = {
        "phases": (gain_pull.imag, of_gains),
        "levels": (gain_pull.real * (np.abs(factors) > _DEAD), of_gains),
        "delays": (slope_pull, of_slopes),
    }
    gain = {part: float(np.sum(_ratio(values**2, weights))) for part, (values, weights) in pulls.items()}
    count = np.count_nonzero(of_gains)
    evidence = {part: evidence_of(value, count / 2) for part, value in gain.items()}
    gain["ripple"], evidence["ripple"] = ripple_gain, ripple_evidence
    misfit = sum(finding.misfit for finding in findings)
    return Errors(subcarriers, gains, slopes, ripple, gain, evidence, misfit)


def stepped(
    calibration: Calibration, errors: Errors, parts: Iterable[Part], spacing: float, stride: float = 1.0
) -> Calibration:
    """Return the calibration with these parts mended. A `stride` above 1 goes beyond the step."""
    factors, parts = 1 + errors.gains, set(parts)
    factors = np.where(np.abs(factors * calibration.gains) > _DEAD, factors, 1)
    logs = ("levels" in parts) * np.log(np.abs(factors)) + ("phases" in parts) * 1j * np.angle(factors)
    slopes = ("delays" in parts) * stride * errors.slopes
    gains = calibration.gains * np.exp(stride * logs - 1j * slopes * errors.subcarriers.mean())
    calibration = replace(
        calibration, gains=gains, delays=calibration.delays - slopes / (2 * np.pi * spacing)
    )
    if "ripple" not in parts:
        return calibration
    shared = Calibration([1], ripple=calibration.ripple, subcarriers=calibration.subcarriers)
    step = stride * errors.ripple
    step /= np.maximum(np.abs(step) / _LONGEST_RIPPLE_STEP, 1)
    ripple = shared.response(errors.subcarriers, spacing)[:, 0] * np.exp(step)
    return replace(calibration, ripple=ripple, subcarriers=errors.subcarriers)


def evidence_of(gain: float, expected: float) -> float:
    """Of parameters that gain `expected` from noise alone, under the normal prior that suits them best."""
    if gain <= max(expected, 0):
        return 0.0
    return gain - expected - expected * math.log(gain / expected) if expected > 0 else gain


def _ratio(values: NDArray[Any], weights: FloatArray) -> NDArray[Any]:
    return np.asarray(values / np.where(weights > 0, weights, np.inf))


def _shrunk(pulls: NDArray[Any], information: FloatArray) -> NDArray[Any]:
    """Least squares, except that a chain which is much noisier than the others moves less."""
    if not information.any():
        return np.zeros_like(pulls)
    typical_square = (np.sum(_ratio(np.abs(pulls) ** 2, information)) + 10 * len(pulls)) / information.sum()
    return np.asarray(pulls / (information + 1 / typical_square))


def _ripple(pull: ComplexArray, information: FloatArray) -> tuple[ComplexArray, float, float]:
    """Denoise over delay, where an echo is a line and a filter's edge is a slow decay."""
    ripple, seen = np.zeros_like(pull), np.flatnonzero(information > 0)
    if len(seen) < 2:
        return ripple, 0.0, 0.0
    whitened = pull[seen] / np.sqrt(information[seen])
    # Mirrored, so that the band's two ends need not meet. Each term then shows twice.
    spectrum = np.fft.fft(np.concatenate([whitened, whitened[::-1]]), norm="ortho")
    powers = np.abs(spectrum) ** 2
    price = math.log(len(seen)) + 2
    is_line = powers > price
    octaves = np.frexp(np.abs(np.fft.fftfreq(len(powers), 1 / len(powers))) // 4)[1]
    counts, sums = (np.bincount(octaves, weights * ~is_line) / 2 for weights in (1, powers))
    floors = np.array(
        [max(evidence_of(total, count) - 2, 0) for total, count in zip(sums, counts, strict=True)]
    )
    kept = np.where(
        is_line, 1 - 1 / np.maximum(powers, 1), ((floors > 0) * (1 - _ratio(counts, sums)))[octaves]
    )
    denoised = np.fft.ifft(kept * spectrum, norm="ortho")[: len(seen)] / np.sqrt(information[seen])
    ripple = np.interp(np.arange(len(pull)), seen, denoised)
    return ripple, float(kept @ powers / 2), float(np.sum(powers[is_line] - price) / 2 + floors.sum())
