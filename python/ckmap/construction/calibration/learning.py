"""Choose a radio's calibration by evidence. An ideal array gets none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ckmap.construction.calibration import wiring
from ckmap.construction.calibration.probe import Probe, middle_of
from ckmap.construction.calibration.taps import focus, is_out_of_focus, levelled, sharpness, strong_taps
from ckmap.construction.calibration.trial import Trial
from ckmap.model.calibration import Calibration
from ckmap.model.checks import ComplexArray, IntArray

# More paths would take the radio's errors for paths, and hide them.
_FEW_PATHS, _FEWEST_PATHS, _SAMPLES_PER_PATH = 16, 3, 24
# These two only choose what is worth a fit. The evidence then decides.
_SHARPER = 0.1  # a gain in the taps' sharpness: a tenth less beside their plane waves
_BLURRED = 0.4  # the sharpness of taps whose best plane wave holds little more than a third


def looks_ideal(probes: Sequence[Probe], most_paths: int) -> bool:
    """Take a quick look, which spares an ideal array the search of `learn`."""
    array = probes[0].array
    if not array.has_angles:
        return False
    few_paths = _few_paths(probes, most_paths)
    trial = Trial.of(probes, _ideal(probes), few_paths)
    errors = trial.errors()
    # Where the paths leave more than the noise, small errors only show beside more paths.
    samples = sum(np.count_nonzero(probe.moduli) for probe in probes) * array.num_antennas
    if not errors.evident() and errors.misfit > samples / 2 and most_paths > few_paths:
        errors = Trial.of(probes, trial.calibration, most_paths, trial.sketches).errors()
    # A chain that a few slots cannot measure may be dead, or only weak.
    measured = sum(finding.information.sum(axis=0) for finding in trial.findings)
    if errors.evident() or np.any(measured) != np.all(measured):
        return False
    # Errors that are large enough leave no paths to measure them against.
    taps = strong_taps(probes)
    if not len(taps):
        return True
    as_it_is = sharpness(taps, array)
    return (
        as_it_is > _BLURRED
        and not is_out_of_focus(taps, array)
        and all(
            sharpness(wiring.in_order(taps, order), array) < as_it_is + _SHARPER
            for order in wiring.named_orders(array).values()
        )
    )


def learn(probes: Sequence[Probe], most_paths: int) -> Calibration | None:
    """Return the calibration with the most evidence, or None if the ideal array has."""
    chains = _best_chains(probes, most_paths)
    # All are fitted afresh, since more rounds of fitting alone would raise the evidence.
    chosen = plain = Trial.of(probes, _ideal(probes), most_paths)
    if chains.calibration != plain.calibration:
        fresh = Trial.of(probes, chains.calibration, most_paths, parts=chains.parts)
        chosen = fresh if fresh.beats(plain) else plain
    chosen = _in_eigenbeams(chosen, most_paths) or chosen
    return None if chosen is plain else _normalised(chosen.calibration, probes[0])


def _ideal(probes: Sequence[Probe]) -> Calibration:
    return Calibration(np.ones(probes[0].array.num_antennas))


def _few_paths(probes: Sequence[Probe], most_paths: int) -> int:
    samples = (
        max(np.count_nonzero(probe.moduli, axis=1).max() for probe in probes) * probes[0].array.num_antennas
    )
    return min(max(int(samples) // _SAMPLES_PER_PATH, _FEWEST_PATHS), _FEW_PATHS, most_paths)


def _best_chains(probes: Sequence[Probe], most_paths: int) -> Trial:
    few_paths = _few_paths(probes, most_paths)
    # The chains' delays do not show on a narrow band, so a wide one is begun in its middle.
    middle = middle_of(probes)
    best = Trial.of(middle, _ideal(probes), few_paths)
    for start in _starts(middle):
        is_turned = (start.gains != 1).any()
        trial = Trial.of(middle, start, few_paths, parts=frozenset(["phases"] if is_turned else []))
        best = trial if trial.beats(best) else best
    if middle is not probes:
        best = best.refined(few_paths, ("phases", "levels", "delays"))
        best = Trial.of(probes, best.calibration, few_paths, parts=best.parts)
    best = best.refined(few_paths)
    if most_paths == few_paths:
        return best
    return Trial.of(probes, best.calibration, most_paths, best.sketches, best.parts).refined(most_paths)


def _starts(probes: Sequence[Probe]) -> Iterator[Calibration]:
    """Ever freer choices of order and phases, where each makes the taps clearly more like plane waves."""
    array, taps = probes[0].array, strong_taps(probes)
    if not len(taps):
        return
    taps, ours, unturned = levelled(taps), np.arange(array.num_antennas), np.ones(array.num_antennas, complex)
    orders = [ours, *wiring.named_orders(array).values()]

    def merit(choice: tuple[IntArray, ComplexArray]) -> float:
        order, phases = choice
        return sharpness(wiring.in_order((taps * phases.conj()).astype(taps.dtype), order), array)

    reordered = max(((order, unturned) for order in orders), key=merit)
    focused = [(order, focus(wiring.in_order(taps, order), array)[order]) for order in orders]
    both = max(focused, key=merit)
    reached = merit((ours, unturned))
    for order, phases in (reordered, focused[0], both, wiring.rewired(taps, array, *both)):
        if merit((order, phases)) > reached + _SHARPER:
            reached = merit((order, phases))
            yield Calibration(phases, antenna_order=None if np.array_equal(order, ours) else order)


def _in_eigenbeams(trial: Trial, most_paths: int) -> Trial | None:
    """The same chains with learned beams in place of plane waves, if that has more evidence."""
    chains = replace(trial.calibration, antenna_order=None)
    taps = strong_taps(probe.corrected(chains) for probe in trial.probes)
    found = wiring.eigenbeams(taps, trial.probes[0].array) if len(taps) else None
    if found is None:
        return None
    beams, used = found
    other = Trial.of(trial.probes, replace(chains, eigenbeams=beams), most_paths, parts=trial.parts)
    return other if other.beats(trial, used * (2 * len(beams) - used)) else None


def _normalised(calibration: Calibration, probe: Probe) -> Calibration:
    """What all chains share cannot be told from the channel, and is left to the paths."""
    power = np.mean(np.abs(calibration.response(probe.subcarriers, probe.spacing)) ** 2)
    delays = calibration.delays - calibration.delays.mean()
    return replace(calibration, gains=calibration.gains / np.sqrt(power), delays=delays)
