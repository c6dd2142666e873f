"""Algorithm 1 and a builder like the default in NumPy, for constant-modulus pilots and one polarization."""

import numpy as np
from numpy_kernels import adjoint, denoise_block, diagonal, energy, phasors, update_gains
from numpy_paths import Source, centred, delay_grid

import ckmap


def solve_gains(sources: list[Source], signal: np.ndarray, weights: np.ndarray, prior):
    """Update all gains together. Returns their [slot, path] means and variances, and the residual."""
    band, panel = (np.concatenate([getattr(s, name) for s in sources], axis=1) for name in ("band", "panel"))
    gram = (band.conj() @ band.swapaxes(1, 2)) * (panel.conj() @ panel.swapaxes(1, 2))
    diagonal(gram)[...] = np.prod(sources[0].recording.received.shape[1:]) * (1 + 1e-6)
    correlation = np.sum((band.conj() @ signal) * panel.conj(), axis=2) * weights[:, None]
    means, variances = update_gains(
        gram * weights[:, None, None], correlation + prior[0] / prior[1], prior[1]
    )
    ends = np.cumsum([source.gains.shape[1] for source in sources])
    for source, gains in zip(sources, np.split(means, ends[:-1], axis=1), strict=True):
        source.gains[...] = gains
    return means, variances, signal - band.swapaxes(1, 2) @ (means[..., None] * panel)


def message_passing(recording: ckmap.Recording, count: int, iterations: int, others: int = 15) -> ckmap.Paths:
    """Algorithm 1 from the greedy start, with `others` paths for each interferer."""
    signal, (slots, interferers, _) = recording.received, recording.interferer_pilots.shape
    grid = delay_grid(recording)
    user = Source(recording, grid, count, True, recording.pilots)
    sources = [
        user,
        *(Source(recording, grid, others, False, x) for x in recording.interferer_pilots.swapaxes(0, 1)),
    ]
    residual = signal.copy()
    for turn in range(1, count + 1):
        weights = np.full(slots, 1 / energy(residual).mean())
        for source in sources:
            while source.found * count < turn * len(source.points):
                source.add_peak(residual, weights)

    def blocks(values: np.ndarray) -> np.ndarray:
        return values[:, count:].reshape(slots, interferers, others)

    noise, sparsity = energy(residual).mean(), 0.5
    start = energy(np.concatenate([source.gains for source in sources], axis=1))
    prior = np.zeros(start.shape, np.complex64), start
    other_powers = blocks(start).mean(axis=2, keepdims=True)
    start[:, :count], blocks(start)[...] = start[:, :count].mean(axis=0), other_powers
    for _ in range(iterations):
        weights = np.full(slots, 1 / noise)
        for source in sources:
            for path in range(source.found):
                source.move(path, residual, weights)
        means, variances, residual = solve_gains(sources, signal, weights, prior)

        determined = np.maximum(1 - variances / prior[1], 1e-4)
        incoming = blocks(prior[0] + (means - prior[0]) / determined), blocks(variances / determined)
        activity, posterior, extrinsic = denoise_block(*incoming, other_powers, sparsity)
        blocks(prior[0])[...], blocks(prior[1])[...] = extrinsic[0], np.maximum(extrinsic[1], 1e-7 * noise)

        noise = energy(residual).mean() + noise * determined.sum() / signal.size
        prior[1][:, :count] = (energy(means) + variances)[:, :count].mean(axis=0)
        moments = (energy(posterior[0]) + posterior[1]).mean(axis=2, keepdims=True)
        other_powers = moments + (1 - activity) * other_powers
        sparsity = float(np.clip(activity.mean(), 0.01, 0.99))
    return user.paths(prior[1][0, :count])


def cancel_interferers(recording: ckmap.Recording, steering: np.ndarray):
    """Learn each transmitter's delay profile in every slot, and subtract the interferers' LMMSE estimate.

    Returns the cleaned received / pilots, and [slot] variances of what is left beside the user.
    """
    observed = recording.received / recording.pilots[..., None]
    slots, subcarriers, _ = observed.shape
    ratios = (
        np.concatenate([recording.pilots[:, None], recording.interferer_pilots], 1)
        / recording.pilots[:, None]
    )
    atoms = (ratios[:, :, None] * steering.T).reshape(slots, -1, subcarriers)
    foreign = np.broadcast_to(np.arange(atoms.shape[1]) >= steering.shape[1], atoms.shape[:2])
    gram, matched = atoms.conj() @ atoms.swapaxes(1, 2), atoms.conj() @ observed
    powers, noise = energy(matched).mean(axis=2) / subcarriers**2, 0.1 * energy(observed).mean(axis=(1, 2))
    each = np.arange(slots)[:, None]
    for share in (1.0, 0.7, 0.7, 0.8, 1.0, 1.0):
        kept = np.argsort(-powers, axis=1)[:, : int(share * powers.shape[1])]
        atoms, foreign, matched, powers = (values[each, kept] for values in (atoms, foreign, matched, powers))
        gram = gram[each[..., None], kept[..., None], kept[:, None]]
        precision = gram.copy()
        diagonal(precision)[...] += noise[:, None] / powers
        inverse = np.linalg.inv(precision)
        taps = inverse @ matched
        determined = np.maximum(1 - diagonal(inverse).real * noise[:, None] / powers, 1e-4)
        powers = np.maximum(energy(taps).mean(axis=2) / determined, 1e-7 * noise[:, None])
        left = energy(observed - atoms.swapaxes(1, 2) @ taps).mean(axis=2).sum(axis=1)
        noise = left / (subcarriers - determined.sum(axis=1))
    return observed - atoms.swapaxes(1, 2) @ (taps * foreign[..., None]), noise


def cancel_and_fit(recording: ckmap.Recording, count: int) -> ckmap.Paths:
    """Cancel the interferers, move into the delay window's subspace, and fit the shared paths there."""
    grid = delay_grid(recording)
    steering = phasors(np.outer(centred(recording.subcarriers), grid))
    cleaned, noise = cancel_interferers(recording, steering)
    basis, strengths, _ = np.linalg.svd(steering, full_matrices=False)
    projector = adjoint(basis[:, strengths > 1e-2 * strengths[0]])
    signal, weights = projector @ cleaned, 1 / noise
    user, residual = Source(recording, grid, count, True, projector=projector), signal.copy()
    powers = np.full(count, 1e-12, np.float32)
    for _ in range(count // 10 + 10):
        for path in range(user.found, min(user.found + 10, count)):
            user.add_peak(residual, weights)
            powers[path] = energy(user.gains[:, path]).mean()
        for path in range(user.found):
            user.move(path, residual, weights)
        means, variances, residual = solve_gains([user], signal, weights, (0, powers))
        powers = (energy(means) + variances).mean(axis=0)
    return user.paths(powers)
