"""The four kernel families in NumPy, each vectorised over a batch on its first axis."""

import numpy as np
from scipy import fft, special


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def energy(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def phasors(angles: np.ndarray) -> np.ndarray:
    """exp(-1j angles) in single precision, whose sine and cosine NumPy vectorises."""
    angles = angles.astype(np.float32, copy=False)
    return np.cos(angles) - 1j * np.sin(angles)


def bessel_ratios(concentrations: np.ndarray, orders: int) -> np.ndarray:
    """By the downward recurrence, which is many times faster than SciPy's function at every order."""
    steps = np.ones((orders, len(concentrations)))
    step = special.ive(orders, concentrations) / special.ive(orders - 1, concentrations)
    for order in range(orders - 1, 0, -1):
        step = steps[order] = concentrations / (2 * order + concentrations * step)
    return np.cumprod(steps, axis=0).T


def newton(coefficients: np.ndarray, positions: np.ndarray, modes: np.ndarray, steps: int):
    """Climb f(w) = Re sum_n coefficients[:, n] exp(1j positions[n] w). Returns the modes and f'' there."""
    longest = np.pi / 2 / (np.ptp(positions) + 1)
    for _ in range(steps):
        terms = coefficients * phasors(-modes[:, None] * positions)
        slopes, curvatures = -terms.imag @ positions, np.minimum(-terms.real @ positions**2, -1e-9)
        modes = modes + np.clip(-slopes / curvatures, -longest, longest)
    return modes, curvatures


def fit_von_mises(coefficients: np.ndarray):
    size = coefficients.shape[1]
    peaks = fft.ifft(coefficients, 16 * size).real.argmax(axis=1)
    modes, curvatures = newton(coefficients, np.arange(size, dtype=np.float32), peaks * np.pi / (8 * size), 2)
    variances = -np.expm1(0.5 / curvatures)
    return modes, (1 - variances) * (2 - (1 - variances) ** 2) / (variances * (2 - variances))


def update_gains(gram: np.ndarray, correlation: np.ndarray, prior_variances: np.ndarray):
    precision = gram.copy()
    diagonal(precision)[...] += 1 / prior_variances
    covariance = np.linalg.inv(precision)
    return (covariance @ correlation[..., None])[..., 0], diagonal(covariance).real


def denoise_block(means: np.ndarray, variances: np.ndarray, power, sparsity: float):
    """Returns the activities, the posterior moments, and the extrinsic ones (the prior where they fail)."""
    shrinkage = power / (power + variances)
    log_odds = np.sum(energy(means) / variances * shrinkage - np.log1p(power / variances), -1, keepdims=True)
    activity = special.expit(log_odds + float(special.logit(sparsity)))
    posterior = activity * shrinkage * means
    spread = activity * shrinkage * (variances + (1 - activity) * shrinkage * energy(means))
    valid = spread < variances
    gain = variances / np.where(valid, variances - spread, np.inf)
    extrinsic = gain * (posterior - means * spread / variances), np.where(valid, gain * spread, power)
    return activity, (posterior, spread), extrinsic


def khatri_rao_gram(delays: np.ndarray, spatial: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return (adjoint(spatial) @ (np.linalg.inv(covariance) @ spatial)) * (adjoint(delays) @ delays)
