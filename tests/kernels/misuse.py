"""Calls the compiled module with wrong shapes, extreme values and methods in random order.

    python misuse.py TARGET FIRST_SEED STOP_SEED

A call may return anything or raise. Each is printed first, so the last line names one that crashed or hung.
"""

import collections
import faulthandler
import sys

import numpy as np

from ckmap.kernels.loader import core

SECONDS_PER_CALL = 60  # even under the sanitizers, a call takes less than one
NUMBERS = [0.0, -1.0, 1e-320, 1e-40, 1e-20, 1e20, 3e38, 1e300, -1e300, np.inf, -np.inf, np.nan]
COUNTS = [0, -1, -(2**31), 2**31 - 1, 2**40]
SIZES = [1, 1, 2, 3, 5, 15, 16, 17, 33]
outcomes = collections.Counter()


class Caller:
    """Makes arguments that are each right most of the time, so that calls get past the first check."""

    def __init__(self, seed):
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.error_rate = self.pick([0.0, 0.03, 0.1, 0.3])

    def __call__(self, function, *arguments, **options):
        shown = [getattr(argument, "shape", argument) for argument in arguments]
        print(f"seed {self.seed}: {function.__name__}{shown}"[:300], flush=True)
        faulthandler.dump_traceback_later(SECONDS_PER_CALL, exit=True)
        try:
            result = function(*arguments, **options)
        except (ValueError, TypeError):
            outcomes["refused"] += 1
            return None
        outcomes["returned"] += 1
        return result

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def errs(self):
        return self.rng.random() < self.error_rate

    def flag(self):
        return self.pick([False, True])

    def size(self):
        return 0 if self.errs() else self.pick(SIZES)

    def count(self):
        return self.pick(COUNTS) if self.errs() else self.pick(SIZES)

    def number(self):
        return self.pick(NUMBERS) if self.errs() else self.rng.uniform(0, 1)

    def shape(self, *shape):
        if self.errs() and self.errs():
            return self.pick([(), shape[1:], (*shape, 1), (*shape[:-1], shape[-1] + 1), (0, *shape[1:])])
        return shape

    def spoiled(self, values):
        if values.size and self.errs():
            where = self.pick([slice(None), slice(None, None, 2), self.rng.integers(values.size)])
            values.reshape(-1)[where] *= self.pick(NUMBERS)
        return values

    def reals(self, *shape):
        return self.spoiled(np.array(self.rng.random(self.shape(*shape))))

    def signal(self, *shape):
        """Noise, a constant, or a constant far above noise: the last two have singular covariances."""
        shape = self.shape(*shape)
        noise = self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)
        return self.spoiled(np.array(self.pick([noise, 1 + 0 * noise, 1 + 0.1 * noise, 1 + 1e-5 * noise])))

    def covariance(self, size):
        root = self.rng.normal(size=(size, self.pick(SIZES)))
        return self.signal(size, size) if self.errs() else self.spoiled(root @ root.T + np.eye(size))

    def indices(self):
        size = self.pick([*SIZES, 64])
        if self.errs():
            return self.pick([[], [3, 3], [0, 2**21], [2**62], [2**60, 2**60 - 1], [-(2**63), 2**63 - 1]])
        return self.pick([np.arange(size), 3 * np.arange(size) - 7, self.rng.permutation(3 * size)[:size]])

    def array(self):
        counts = [self.pick([1, 2, 3, 5]), self.pick([1, 2, 3]), self.pick([1, 1, 2, 3])]
        antennas = int(np.prod(counts))
        if self.errs():
            counts[self.rng.integers(3)] = self.pick(COUNTS)
        return counts, antennas

    def points(self, count):
        return self.reals(count, 3).tolist()

    def slots(self):
        """The arguments that both builders start with."""
        indices, (array, antennas), slots = self.indices(), self.array(), self.pick([1, 2, 5])
        listed = self.pick([None, self.signal(slots, self.pick([0, 1, 3]), len(indices))])
        received, pilots = self.signal(slots, len(indices), antennas), self.signal(slots, len(indices))
        return received, pilots, listed, self(core.Axis, indices), array


def kernels(call):
    n, m, paths = call.size(), call.size(), call.size()
    call(core.bessel_ratios, call.reals(n), call.count())
    call(core.concentration_from_variance, call.reals(n))
    call(core.von_mises_product, *(call.number() for _ in range(4)))
    call(core.update_gains, call.covariance(n), call.signal(n), call.reals(n))
    call(core.weigh_gains, call.signal(n, n + 1), call.reals(n))
    call(core.likeness, call.reals(n), call.reals(n, m), [(call.size(), call.size())])
    messages = [(call.signal(n), call.reals(n)) for _ in range(2)]
    call(core.denoise_block, *messages[0], call.number(), call.number(), *messages[1])
    call(core.khatri_rao_gram, call.signal(n, paths), call.signal(m, paths), call.covariance(m))
    call(core.diagonalize, call.covariance(m))
    indices = call.indices()
    if axis := call(core.Axis, indices):
        call(axis.position_of, call.count())
        call(axis.analyze, call.signal(len(indices), m))
        call(axis.expected_steering, call.number(), call.number())
        call(axis.fit_von_mises, call.signal(len(indices)), call.pick([None, call.number()]))


def message_passing(call):
    cell = call(core.MessagePassing, *call.slots(), call.count(), call.pick([1, 3, call.count()]))
    if cell is None:
        return
    steps = [cell.start_greedily, cell.update_path_beliefs, cell.update_gains, cell.denoise_interferers]
    steps += [cell.learn_variances, cell.points, cell.powers, cell.noise_variance, cell.sparsity]
    actions = [
        *[lambda step=step: call(step) for step in [*steps, cell.interferer_activity]],
        lambda: call(cell.set_priors, call.points(call.size()), [call.number() for _ in range(3)]),
        lambda: call(cell.start_randomly, call.count()),
        lambda: call(cell.learn_sparsity, first_iteration=call.flag()),
    ]
    for _ in range(25):
        call.pick(actions)()


def path_fit(call):
    received, pilots, listed, _, array = call.slots()
    senders = np.atleast_1d(pilots)[:, None] if listed is None or call.errs() else listed
    count = call.size()
    memory = call.reals(call.size(), count) + 0j, 20 * call.number(), 1 + 50 * call.number(), call.count()
    known = call(core.Recollection, call.points(count), call.reals(count).tolist(), *memory, call.number())
    grids = (
        np.atleast_1d(received)[:, None],
        np.atleast_2d(senders)[:, :, None],
        call.pick([0, 1, call.count()]),
    )
    carrier = np.arange(received.shape[1] if received.ndim > 1 else 1), 6e4 * call.number(), call.reals(1)
    visits = [[call.count() if call.errs() else slot, 0] for slot in range(len(grids[0]))]
    settings = array, call.count(), call.number(), call.number(), call.flag(), call.flag()
    call(core.fit_cell, *grids, *carrier, visits, *settings, call.pick([None, known]))
    if (isolated := call(core.isolate, *grids, *carrier, visits, array)) is not None:
        start = call.points(count), call.reals(count).tolist()
        wishes = call.pick([0, call.count()]), call.pick([None, call.number()])
        call(core.examine, *map(call.spoiled, isolated), carrier[0], array, *start, *wishes)


def estimator(call):
    cells = []  # kept across estimators, so that one also gets the cells of another
    for _ in range(2):
        pilots, (array, antennas) = call.indices(), call.array()
        outputs = call.pick([pilots, call.indices()])
        settings = array, 6e4 * call.number(), pilots, outputs, call.flag(), call.flag(), call.flag()
        used = np.union1d(pilots, outputs)
        parts = used, call.signal(len(used), antennas), call.pick([(), call.spoiled(np.eye(antennas))])
        radio = call.pick([{}, {"calibration": call(core.Calibration, *parts)}])
        if (kernel := call(core.Estimator, *settings, **radio)) is None:
            continue
        count, slots = call.size(), call.pick([1, 3])
        paths = 3e-6 * call.reals(count), call.reals(count, 2), call.reals(count)
        gains = 30j * call.reals(call.pick([1, 2]), count * call.pick([1, 2]))
        memory = call.pick([None, (gains, 20 * call.number(), 1 + 50 * call.number(), call.count())])
        cells.append(call(kernel.prepare, *paths, call.number(), call.pick([0, 1, 20]), memory))
        layout = call(
            core.SignatureLayout, call.pick([array, array, call.array()[0]]), 1e7 * call.number(), call.flag()
        )
        if layout is None:
            continue
        call(layout.of_cells, [0, call.size(), count], *paths)
        for cell in cells:
            ports, symbols, times = (call.pick([1, 1, 2]) for _ in range(3))
            signals = (
                call.signal(slots, symbols, len(pilots), antennas),
                call.signal(slots, ports, symbols, len(pilots)),
                call.pick([None, call.signal(slots, 2, symbols, len(pilots))]),
            )
            clock = 1e-3 * call.reals(symbols), 1e-3 * call.reals(times)
            reported = [call.pick([cell, cell, None]) for _ in range(slots * ports + call.errs())]
            kind = np.float32 if call.errs() else np.complex64
            results = [
                np.empty(call.shape(slots, ports, times, len(outputs), antennas), kind),
                np.empty(call.shape(slots, ports, times)),
                np.empty(call.shape(slots, ports), np.uint8),
                np.empty(call.shape(slots, ports, 7)),
                call.pick([None, np.empty(call.shape(slots, antennas, antennas), complex)]),
                call.pick([None, np.empty((slots, kernel.resource_blocks, antennas, antennas), complex)]),
            ]
            others = [(other, call.number(), call.number()) for other in cells if other is not None]
            fixes = [(call.number(), call.number(), call.pick([0, call.number()])) for _ in reported]
            search = fixes, call.number(), layout, lambda *_, offered=others: offered
            call(kernel.estimate, *signals, *clock, reported, *search, call.flag(), *results)
            call(kernel.signatures, layout, *signals[:2], clock[0])
            observed = call.signal(len(pilots), antennas)
            call(kernel.estimate_with_covariance, cell, observed, call.covariance(antennas))


if __name__ == "__main__":
    faulthandler.enable()
    target = {f.__name__: f for f in (kernels, message_passing, path_fit, estimator)}[sys.argv[1]]
    with np.errstate(all="ignore"):
        for seed in range(int(sys.argv[2]), int(sys.argv[3])):
            target(Caller(seed))
    print(outcomes["returned"], outcomes["refused"])
