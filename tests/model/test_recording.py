import pickle
import tracemalloc

import numpy as np
import pytest

from ckmap.model import AntennaArray, InputError, Recording

ARRAY = AntennaArray(columns=3, rows=2)
T, N, M, K = 4, 10, 6, 2


def noise(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def record(**changes):
    arguments = {
        "received": noise(T, N, M),
        "pilots": noise(T, N),
        "positions": np.arange(2.0 * T).reshape(T, 2),
        "interferer_pilots": noise(T, K, N),
        "array": ARRAY,
        "subcarrier_spacing": 30e3,
    }
    return Recording(**arguments | changes)


def spoiled(values, index, value):
    values[index] = value
    return values


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_strided_read_only_signals_are_kept_without_a_copy(dtype):
    received = noise(M, 2 * N, T).astype(dtype).T[::-1, ::2]
    received.flags.writeable = False
    recording = record(received=received)
    assert recording.received.dtype == dtype
    assert np.shares_memory(recording.received, received)
    np.testing.assert_array_equal(recording.received, received)


@pytest.mark.parametrize("dtype", [">c16", "f4", "i2", "i8"])
def test_other_number_types_become_native_complex(dtype):
    pilots = record(pilots=np.tile([1, -1], N // 2).astype(dtype)).pilots
    assert pilots.dtype in (np.complex64, np.complex128)
    np.testing.assert_array_equal(pilots, np.tile([1, -1], (T, N // 2)))


def test_one_slot_needs_no_slot_axis():
    recording = record(
        received=noise(N, M), pilots=noise(N), positions=(1, 2, 3), interferer_pilots=noise(K, N)
    )
    np.testing.assert_array_equal(recording.received, noise(N, M)[None])
    np.testing.assert_array_equal(recording.interferer_pilots, noise(K, N)[None])
    assert recording.positions.tolist() == [[1, 2]]


@pytest.mark.parametrize("interferers", [K, T, N])
def test_shared_pilots_serve_every_slot(interferers):
    recording = record(pilots=noise(N), interferer_pilots=noise(interferers, N))
    np.testing.assert_array_equal(recording.pilots, [noise(N)] * T)
    np.testing.assert_array_equal(recording.interferer_pilots, [noise(interferers, N)] * T)


def test_utm_positions_keep_their_precision():
    position = [-691_234.567, 5_334_567.891, 1.5]
    assert record(positions=[position] * T).positions[0].tolist() == position[:2]


def test_silence_is_valid():
    recording = record(received=np.zeros((T, N, M)), interferer_pilots=np.zeros((T, K, N)))
    assert recording.num_slots == T
    assert record(interferer_pilots=np.zeros((T, 0, N))).interferer_pilots is None


def test_subcarriers_keep_their_order_and_may_be_whole_floats():
    indices = [4, -6, 0, 2, -2, -4, 6, 8, 100, 10]
    assert record(subcarriers=np.array(indices, float)).subcarriers.tolist() == indices
    assert record().subcarriers.tolist() == list(range(N))


class Tensor:
    """Refuses NumPy as a torch tensor does while it has a gradient or a lazy conjugation."""

    def __init__(self, values, gradient=True, conjugated=True):
        self.values, self.gradient, self.conjugated = values, gradient, conjugated

    def detach(self):
        return Tensor(self.values, False, self.conjugated)

    def resolve_conj(self):
        return Tensor(self.values.conj() if self.conjugated else self.values, self.gradient, False)

    def resolve_neg(self):
        return self

    def numpy(self):
        if self.gradient or self.conjugated:
            raise RuntimeError("Can't call numpy() on this tensor")
        return self.values


def test_tensors_are_detached_and_resolved():
    np.testing.assert_array_equal(record(received=Tensor(noise(T, N, M))).received, noise(T, N, M).conj())


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("received", noise(T, M, N), r"6 antennas.*\(4, 6, 10\)"),
        ("received", noise(N), r"\(10,\)"),
        ("received", noise(0, N, M), "no slots"),
        ("received", spoiled(noise(T, N, M), (2, 3, 4), np.nan), r"NaN at index \[2, 3, 4\]"),
        ("received", spoiled(noise(T, N, M), (1, 0, 0), complex(0, np.inf)), "infinity"),
        ("received", np.ma.masked_greater(noise(T, N, M).real, 1), "masked"),
        ("received", "signal.npz", "numbers"),
        ("received", None, "None"),
        ("received", [[1, 2], [3]], "list"),
        ("pilots", noise(T, N + 1), r"\(4, 10\).*\(4, 11\)"),
        ("pilots", noise(T - 1, N), r"\(3, 10\)"),
        ("positions", np.zeros((T + 1, 2)), "4 in all, got 5"),
        ("positions", np.zeros((T, 4)), r"\(4, 4\)"),
        ("positions", noise(T, 2), "real"),
        ("positions", np.full((T, 2), np.inf), "infinity"),
        ("interferer_pilots", noise(T, N + 1), r"\(4, 11\)"),
        ("interferer_pilots", noise(T + 1, K, N), r"\(5, 2, 10\)"),
        ("interferer_pilots", noise(T, 65, N), "limit of 64"),
        ("channels", noise(T, N + 1, M), "shape of received"),
        ("array", (3, 2), "AntennaArray"),
        ("subcarrier_spacing", 0, "above zero"),
        ("subcarrier_spacing", np.nan, "nan"),
        ("subcarriers", range(N - 1), "10 in all, got 9"),
        ("subcarriers", [0, *range(N - 1)], "distinct"),
        ("subcarriers", np.arange(N) / 2, "integer"),
        ("subcarriers", np.arange(N) * 30_000, "limit of 65,536"),
        ("subcarriers", range(10**12), "limit"),
    ],
)
def test_bad_input_names_the_argument_and_the_cause(name, value, cause):
    with pytest.raises(InputError, match=f"^{name}: .*{cause}"):
        record(**{name: value})


def test_a_nan_is_located_in_a_signal_that_is_scanned_in_blocks():
    received = spoiled(np.zeros((80_000, N, M), np.complex64), (79_000, 1, 2), np.nan)
    with pytest.raises(InputError, match=r"\[79000, 1, 2\]"):
        record(received=received)


@pytest.mark.parametrize("shape", [(10**9, N, M), (1, 10**6, M), (1, N, 10**6)])
def test_oversized_signals_are_refused_before_they_cost_memory(shape):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            record(received=np.broadcast_to(1.0, shape))
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_full_carrier_is_within_the_limits():
    received = np.broadcast_to(np.complex64(1), (14, 3276, 64))
    recording = Recording(
        received, np.ones(3276), np.zeros((14, 2)), array=AntennaArray(8, 4, 2), subcarrier_spacing=30e3
    )
    assert recording.received.shape == (14, 3276, 64)


@pytest.mark.parametrize(
    "change",
    [{"columns": 0}, {"rows": 2.5}, {"rows": True}, {"polarizations": 3}, {"vertical_spacing": -1.0}],
)
def test_bad_arrays_are_refused(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))}"):
        AntennaArray(**{"columns": 2, "rows": 2} | change)


@pytest.mark.parametrize(
    ("slots", "expected"),
    [([3, 0, 3], [3, 0, 3]), (-1, [3]), (slice(1, 3), [1, 2]), ([True, False, False, True], [0, 3])],
)
def test_select(slots, expected):
    whole = record(channels=2 * noise(T, N, M))
    part = pickle.loads(pickle.dumps(whole.select(slots)))
    for name in ("received", "pilots", "positions", "interferer_pilots", "channels"):
        np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[expected])


@pytest.mark.parametrize("slots", [[T], [], [0.5], [True]])
def test_select_refuses_slots_that_do_not_exist(slots):
    with pytest.raises(InputError, match="slot"):
        record().select(slots)


def test_concatenate_silences_unlisted_interferers():
    first, second = record(channels=noise(T, N, M)), record(interferer_pilots=None).select([2])
    joined = Recording.concatenate([first, second])
    np.testing.assert_array_equal(joined.received, first.received[[0, 1, 2, 3, 2]])
    np.testing.assert_array_equal(joined.interferer_pilots[:T], first.interferer_pilots)
    assert not joined.interferer_pilots[T].any()
    assert joined.channels is None


@pytest.mark.parametrize(
    "change", [{"array": AntennaArray(2, 3)}, {"subcarrier_spacing": 15e3}, {"subcarriers": range(1, N + 1)}]
)
def test_concatenate_refuses_other_settings(change):
    with pytest.raises(InputError, match=f"same {next(iter(change))}"):
        Recording.concatenate([record(), record(**change)])
