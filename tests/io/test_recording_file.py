"""Files as ckmap writes them, and as other programs do. The latter are written here without ckmap."""

import itertools
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmap.io import load_recording, save_recording
from ckmap.io.containers import matlab5
from ckmap.io.recording_reader import open_recording
from ckmap.model import AntennaArray, CkmapWarning, FileFormatError, InputError, Recording

from .foreign_files import FORMATS, SIGNALS, assert_holds, noise, variables, write


@pytest.mark.parametrize(
    ("name", "version"), [("r.npz", "5"), ("r.H5", "5"), ("r.mat", "5"), ("r.mat", "7.3")]
)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    sizes=st.tuples(*[st.integers(1, 3)] * 4, st.integers(0, 3), st.integers(1, 2)),
    dtype=st.sampled_from([np.complex64, np.complex128]),
    scale=st.sampled_from([1e-15, 1.0, 1e6]),
    has_truth=st.booleans(),
)
def test_every_format_round_trips(tmp_path_factory, name, version, sizes, dtype, scale, has_truth):
    slots, subcarriers, columns, rows, interferers, polarizations = sizes
    array = AntennaArray(columns, rows, polarizations, 0.4, 0.7)
    received = (scale * noise(array.num_antennas, subcarriers, slots)).astype(dtype).T
    original = Recording(
        received,
        noise(subcarriers).astype(dtype),
        noise(slots, 3).real + 5e6,
        noise(slots, interferers, subcarriers).astype(dtype),
        array=array,
        subcarrier_spacing=15e3,
        subcarriers=3 - 4 * np.arange(subcarriers),
        channels=received.conj() if has_truth else None,
    )
    path = tmp_path_factory.getbasetemp() / name
    save_recording(path, original, matlab_version=version)
    for field, value in vars(load_recording(path)).items():
        np.testing.assert_array_equal(value, getattr(original, field), strict=True)


def test_matlab_files_are_written_as_matlab_expects(tmp_path, monkeypatch):
    arrays = variables()
    recording = load_recording(write(tmp_path, "npz", arrays))
    save_recording(tmp_path / "small.mat", recording)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "small.mat")["received"], arrays["received"])
    monkeypatch.setattr(matlab5, "MAX_VARIABLE_BYTES", 100)
    save_recording(tmp_path / "large.mat", recording)
    assert scipy.io.matlab.matfile_version(tmp_path / "large.mat") == (2, 0)
    with h5py.File(tmp_path / "large.mat") as file:
        np.testing.assert_array_equal(file["received"]["imag"], arrays["received"].imag.T)
        assert file["received"].attrs["MATLAB_class"] == b"double"
        assert file["subcarrier_spacing"].shape == (1, 1)
        assert file["subcarriers"].dtype == file["array_shape"].dtype == np.float64
    small = scipy.io.loadmat(tmp_path / "small.mat")
    assert {small[name].dtype.name for name in ("subcarriers", "array_shape", "polarizations")} == {"float64"}


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize(
    "sizes",
    [(5, 7, 3, 2, 4), (5, 7, 1, 1, 1), (1, 7, 3, 2, 1), (1, 7, 1, 1, 2), (2, 2, 2, 1, 2), (3, 1, 1, 1, 3)],
)
def test_files_of_other_programs_read_whole_and_by_slot(tmp_path, file_format, sizes):
    arrays = variables(*sizes)
    path = write(tmp_path, file_format, arrays)
    assert_holds(load_recording(path), arrays)
    with open_recording(path) as reader:
        assert reader.streams == (file_format in ("hdf5", "v7.3"))
        for slots in ([-1], [-1, 0, -1, sizes[0] // 2], slice(None, None, 2)):
            assert_holds(reader.read(slots), arrays, slots)
        assert reader.read(channels=False).channels is None


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("vector_shape", [(-1,), (1, -1), (-1, 1)])
def test_names_in_any_case_and_vectors_either_way(tmp_path, file_format, vector_shape):
    arrays = variables() | {"pilots": np.tile(noise(7), (5, 1))}
    stored = arrays | {"pilots": noise(7), "positions": np.c_[arrays["positions"], np.ones(5)].T}
    for name in ("pilots", "array_shape", "subcarriers"):
        stored[name] = stored[name].reshape(vector_shape)
    for spell in (str.upper, lambda name: name.title().replace("_", "")):
        path = write(tmp_path, file_format, {spell(name): value for name, value in stored.items()})
        assert_holds(load_recording(path), arrays)


@pytest.mark.parametrize("file_format", FORMATS)
def test_one_slot_without_its_axis(tmp_path, file_format):
    arrays = variables(slots=1)
    path = write(tmp_path, file_format, arrays | {name: arrays[name][0] for name in SIGNALS})
    assert_holds(load_recording(path), arrays)


@pytest.mark.parametrize("file_format", ["npz", "hdf5", "v5", "v7.3"])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_axis_order(tmp_path, file_format, order):
    arrays = variables()
    stored = arrays | {name: arrays[name].transpose(order) for name in SIGNALS if arrays[name].ndim == 3}
    path = write(tmp_path, file_format, stored | {"pilots": arrays["pilots"].T})
    axes = ",".join(["slot", "subcarrier", "antenna"][axis] for axis in order)
    with open_recording(path, axes=axes) as reader:
        assert_holds(reader.read([4, 0, 1]), arrays, [4, 0, 1])
    if order != (0, 1, 2):
        with pytest.raises(FileFormatError, match="--axes"):
            load_recording(path)


def test_axes_that_shapes_cannot_tell_apart_are_asked_for(tmp_path):
    arrays = variables(slots=7)
    path = write(tmp_path, "npz", arrays | {name: arrays[name].T for name in SIGNALS})
    axes = {"received": "antenna,subcarrier,slot"}
    with pytest.raises(FileFormatError, match=r"pilots are ambiguous.*pilots=subcarrier,slot"):
        load_recording(path, axes=axes)
    axes |= {"pilots": ("subcarrier", "slot"), "interferer_pilots": "subcarrier, interferer, slot"}
    assert_holds(load_recording(path, axes=axes), arrays)


@pytest.mark.parametrize("file_format", FORMATS)
def test_options_name_variables_and_supply_settings(tmp_path, file_format):
    arrays = variables()
    stored = {"rxGrid": arrays["received"], "channels": noise(3), "subcarrier_spacing": 30}
    path = write(tmp_path, file_format, stored | {name: arrays[name] for name in ("pilots", "positions")})
    with pytest.raises(FileFormatError, match=r"received is missing.*rxGrid \(5 x 7 x 6"):
        load_recording(path)
    names = {"received": "rxgrid", "channels": None}
    with pytest.raises(FileFormatError, match=r"array_shape is missing.*--array-shape.*pilots \(5 x 7"):
        load_recording(path, variables=names)
    supplied = {"polarizations": 2, "element_spacing": 0.6, "subcarrier_spacing": 60e3}
    recording = load_recording(
        path, variables=names, array_shape=(3, 1), subcarriers=range(3, 10), **supplied
    )
    np.testing.assert_array_equal(recording.received, arrays["received"])
    assert (recording.array, recording.subcarrier_spacing) == (AntennaArray(3, 1, 2, 0.6, 0.6), 60e3)
    assert (recording.subcarriers[0], recording.interferer_pilots, recording.channels) == (3, None, None)


def test_names_that_differ_only_in_case_are_ambiguous(tmp_path):
    arrays = variables()
    path = write(tmp_path, "npz", arrays | {"Pilots": 2 * arrays["pilots"]})
    with pytest.raises(FileFormatError, match="'pilots' or 'Pilots'"):
        load_recording(path)
    assert_holds(load_recording(path, variables={"pilots": "pilots"}), arrays)


def test_hdf5_groups_attributes_and_integer_samples(tmp_path):
    arrays = variables() | {"received": np.round(100 * noise(5, 7, 6)).astype(np.complex64)}
    samples = np.rec.fromarrays(
        [arrays["received"].real, arrays["received"].imag], dtype=[("re", "i2"), ("im", "i2")]
    )
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.update({f"run/{name}": arrays[name] for name in SIGNALS[1:]} | {"run/received": samples})
        file.attrs.update({name: arrays[name] for name in arrays.keys() - SIGNALS} | {"note": "a test"})
    assert_holds(load_recording(tmp_path / "r.h5"), arrays)


def test_as_many_interferers_as_slots_are_not_misread_in_silence(tmp_path):
    rows = noise(5, 7)
    path = write(tmp_path, "npz", variables() | {"interferer_pilots": rows})
    with pytest.warns(CkmapWarning, match="interferer_pilots=interferer,subcarrier"):
        np.testing.assert_array_equal(load_recording(path).interferer_pilots, rows[:, None])
    told = load_recording(path, axes={"interferer_pilots": "interferer,subcarrier"})
    np.testing.assert_array_equal(told.interferer_pilots, [rows] * 5)


def test_matlab_empty_means_unknown_interferers(tmp_path):
    path = write(tmp_path, "v7", variables() | {"interferer_pilots": np.empty((0, 0))})
    assert load_recording(path).interferer_pilots is None
    with h5py.File(write(tmp_path, "v7.3", variables() | {"interferer_pilots": [0, 0]}), "r+") as file:
        file["interferer_pilots"].attrs["MATLAB_empty"] = np.uint8(1)
    assert load_recording(path).interferer_pilots is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axis": "slot"}, "option.*'axis'"),
        ({"axes": "slot,frequency,antenna"}, "axes.*frequency"),
        ({"axes": "slot,slot,antenna"}, "axes"),
        ({"variables": {"signal": "y"}}, "variables.*'signal'"),
        ({"variables": {"interferer_pilots": "xi"}}, "no variable 'xi'.*holds"),
        ({"array_shape": (4, 2)}, "8 antennas"),
        ({"array_shape": 6}, "array_shape.*2 value"),
        ({"subcarriers": [1, 2]}, "subcarriers.*7 value"),
    ],
)
def test_wrong_options_are_explained(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        load_recording(write(tmp_path, "npz", variables()), **options)


def test_a_nan_spoils_only_the_reads_that_meet_it(tmp_path):
    arrays = variables()
    arrays["received"][3, 0, 0] = np.nan
    with open_recording(write(tmp_path, "npz", arrays)) as reader:
        assert_holds(reader.read([0, 4]), arrays, [0, 4])
        with pytest.raises(InputError, match=r"r\.npz: received.*NaN"):
            reader.read([3])


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    path = write(tmp_path, "npz", variables() | {"notes": np.array([Trap()])})
    assert_holds(load_recording(path), variables())
    with pytest.raises(FileFormatError, match="pickled"):
        load_recording(path, variables={"pilots": "notes"})
    assert not (tmp_path / "unpickled").exists()


def declaring(folder, file_format, shape):
    """A small file whose header declares `received` of the given shape."""
    arrays = {"pilots": np.ones(min(shape[1], 100)), "positions": np.zeros((min(shape[0], 10**5), 2))}
    arrays |= {"array_shape": [3, 2], "subcarrier_spacing": 15e3}
    if file_format == "v5":
        path = write(folder, "v5", arrays | {"received": noise(5, 7, 6)})
        path.write_bytes(path.read_bytes().replace(struct.pack("3i", 5, 7, 6), struct.pack("3i", *shape)))
    elif file_format == "npz":
        with zipfile.ZipFile(path := write(folder, "npz", arrays), "a") as archive:
            header = {"descr": "<c8", "fortran_order": False, "shape": shape}
            with archive.open("received.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, header)
    else:
        with h5py.File(path := write(folder, "hdf5", arrays), "r+") as file:
            file.create_dataset("received", shape, "c8", chunks=(1, 7, 6))
    return path


@pytest.mark.parametrize("file_format", ["npz", "hdf5", "v5"])
@pytest.mark.parametrize(
    ("shape", "cause"),
    [((2, 10**8, 6), "limit"), ((2 * 10**9, 100, 6), "limit"), ((10**5, 100, 6), "damaged")],
)
def test_declared_sizes_are_refused_before_they_are_allocated(tmp_path, file_format, shape, cause):
    path = declaring(tmp_path, file_format, shape)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            load_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("file_format", FORMATS)
def test_truncated_files_are_refused(tmp_path, file_format):
    path = write(tmp_path, file_format, variables() | {"channels": noise(5, 7, 6)})
    data = path.read_bytes()
    for length in (0, 3, 130, len(data) // 3, len(data) // 2, len(data) - 9):
        path.write_bytes(data[:length])
        with pytest.raises(FileFormatError, match=path.name):
            load_recording(path)


def test_a_wrong_type_code_in_a_mat_file_does_not_reach_scipy(tmp_path):
    path = write(tmp_path, "v5", variables())
    tag = struct.pack("2I", 9, 8 * 5 * 7 * 6)
    path.write_bytes(path.read_bytes().replace(tag, struct.pack("I", 200) + tag[4:]))
    with pytest.raises(FileFormatError, match="type 200"):
        load_recording(path)


def test_the_suffix_chooses_the_format_only_when_writing(tmp_path):
    recording = load_recording(write(tmp_path, "npz", variables()).rename(tmp_path / "capture.bin"))
    with pytest.raises(InputError, match=r"\.npz, \.h5"):
        save_recording(tmp_path / "r.csv", recording)
