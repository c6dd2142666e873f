"""Each kernel family at the sizes that Algorithm 1 and MMSE-IRC give it, beside batched NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import numpy_kernels as twin
from measure import Stopwatch, Table, duration, figure
from workload import Size

from ckmap import kernels as public
from ckmap.kernels.loader import core

BATCH = 14  # the slots of a cell
BELIEFS = 900  # the paths of a cell, with its interferers'
INTERFERER_PATHS = 15


@dataclass
class Case:
    """Three ways to the same result. The first two take one item of each input, NumPy takes the batch."""

    name: str
    inputs: tuple[np.ndarray, ...]
    public: Callable[..., np.ndarray]
    compiled: Callable[..., object]
    numpy: Callable[..., np.ndarray]
    flop: float | None = None  # the arithmetic of one item


def cases(size: Size) -> list[Case]:
    rng = np.random.default_rng(0)
    n, m, paths, gains = size.subcarriers, size.antennas, size.paths, size.paths + 4 * INTERFERER_PATHS

    def normal(*shape: int) -> np.ndarray:
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    def positive_definite(order: int) -> np.ndarray:
        root = normal(BATCH, order, 2 * order)
        return root @ twin.adjoint(root) / order

    # The compiled fit counts positions from the middle of its axis, so it gets tones centred there.
    axis, tones = core.Axis(np.arange(n)), twin.phasors(np.outer(rng.uniform(0.1, 3, BELIEFS), np.arange(n)))
    centre = twin.phasors(-np.angle(tones[:, 1:2].conj()) * (n // 2))
    zeros, ones = np.zeros(gains), np.ones(gains, np.float32)
    block = (
        normal(4 * BATCH, INTERFERER_PATHS).astype(complex),
        rng.uniform(1, 2, (4 * BATCH, INTERFERER_PATHS)),
    )
    return [
        Case(
            f"Bessel ratios, {BELIEFS} x {n} orders",
            (10 ** rng.uniform(2, 8, (1, BELIEFS)),),
            partial(public.bessel_ratios, orders=n),
            lambda concentrations: core.bessel_ratios(concentrations, n),
            lambda concentrations: twin.bessel_ratios(concentrations[0], n)[None],
            4 * BELIEFS * n,
        ),
        Case(
            f"von Mises fit, {n} terms, global search",
            (tones[:60], (tones * centre)[:60]),
            lambda plain, _: np.array(public.fit_von_mises(plain).mean),
            lambda _, centred: axis.fit_von_mises(centred, None),
            lambda plain, _: twin.fit_von_mises(plain)[0],
        ),
        Case(
            f"gain update, {gains} paths",
            (positive_definite(gains), normal(BATCH, gains)),
            lambda gram, matched: public.update_gains(gram, matched, 1.0, (zeros, ones)).means,
            lambda gram, matched: core.update_gains(gram, matched, ones),
            lambda gram, matched: twin.update_gains(gram, matched, ones)[0],
            8 * gains**3 / 3,
        ),
        Case(
            f"block denoiser, {INTERFERER_PATHS} paths",
            block,
            lambda *incoming: public.denoise_block(incoming, 1.0, 0.5).posterior.means,
            lambda *incoming: core.denoise_block(*incoming, 1.0, 0.5, *incoming),
            lambda *incoming: twin.denoise_block(*incoming, 1.0, 0.5)[1][0],
        ),
        Case(
            f"Khatri-Rao Gram, {n} x {m} x {paths}",
            (normal(BATCH, n, paths), normal(BATCH, m, paths), positive_definite(m)),
            public.khatri_rao_gram,
            core.khatri_rao_gram,
            twin.khatri_rao_gram,
            4 * (n + m) * paths**2 + 4 * m**2 * paths + 8 * m**3 / 3,
        ),
    ]


def each(function: Callable[..., object], items: list[tuple[np.ndarray, ...]]) -> list[object]:
    return [function(*item) for item in items]


def kernels(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Kernel", "Compiled", "MFLOP", "Share of rate", "`ckmap.kernels` MFLOP", "NumPy MFLOP", "Difference"
    for case in cases(size):
        items = list(zip(*case.inputs, strict=True))
        calls = (
            partial(each, case.compiled, items),
            partial(each, case.public, items),
            partial(case.numpy, *case.inputs),
        )
        compiled, checked, numpy = stopwatch.costs(calls, per=len(items))
        ours, theirs = np.array(calls[1]()), calls[2]()
        yield (
            case.name,
            duration(compiled.seconds),
            figure(compiled.flop / 1e6),
            f"{case.flop / compiled.flop:.0%}" if case.flop else "-",
            figure(checked.flop / 1e6),
            figure(numpy.flop / 1e6),
            f"{np.linalg.norm(ours - theirs) / np.linalg.norm(theirs):.0e}",
        )
