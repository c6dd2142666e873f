"""Files as people save them read as the clean file does, without a word."""

import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

from ckmap.io import load_recording
from ckmap.io.recording_reader import open_recording
from ckmap.model import CkmapWarning, FileFormatError, InputError

from .foreign_files import FORMATS, SIGNALS, assert_holds, noise, variables, write

pytestmark = pytest.mark.filterwarnings("error")

COMPLEX = [name for name in SIGNALS if name != "positions"]


def assert_reads(path, arrays, **options):
    assert_holds(load_recording(path, **options), arrays)
    with open_recording(path, **options) as reader:
        assert reader.streams == h5py.is_hdf5(path)
        assert_holds(reader.read([-1, 0]), arrays, [-1, 0])


@pytest.mark.parametrize("file_format", FORMATS)
def test_nested_structs(tmp_path, file_format):
    arrays = variables(subcarriers=11)
    signals = {name: arrays[name] for name in SIGNALS}
    settings = {name: value for name, value in arrays.items() if name not in SIGNALS}
    assert_reads(write(tmp_path, file_format, {"capture": {"uplink": signals, "cfg": settings}}), arrays)


@pytest.mark.parametrize("file_format", ["hdf5", "v7"])
def test_naming_one_of_two_captures_chooses_its_companions(tmp_path, file_format):
    first, second = variables(slots=3), variables()
    del first["interferer_pilots"]
    path = write(tmp_path, file_format, {"run1": first, "run2": second})
    with pytest.raises(FileFormatError, match="'run1/received' or 'run2/received'"):
        load_recording(path)
    assert_reads(path, second, variables={"received": "run2.received"})
    assert load_recording(path, variables={"received": "run1/received"}).interferer_pilots is None


def test_a_field_that_only_shares_a_name_is_ignored_aloud(tmp_path):
    arrays = variables()
    path = write(
        tmp_path, "v7", {n: v for n, v in arrays.items() if n != "channels"} | {"radio": {"channels": 4}}
    )
    with pytest.warns(CkmapWarning, match="radio/channels.*ignored"):
        assert load_recording(path).channels is None


def element(code, data, order="<"):
    return struct.pack(f"{order}II", code, len(data)) + data + bytes(-len(data) % 8)


def matrix(array_class, name, shape, *contents, order="<"):
    flags = element(6, struct.pack(f"{order}II", array_class, 0), order)
    sizes = element(5, struct.pack(f"{order}{len(shape)}i", *shape), order) if shape else b""
    return element(14, flags + sizes + element(1, name, order) + b"".join(contents), order)


def test_objects_beside_the_variables(tmp_path):
    def opaque(name, matlab_class):
        handle = matrix(13, b"", (1, 1), element(6, bytes(4)))
        return matrix(17, name, (), element(1, b"MCOS"), element(1, matlab_class), handle)

    names = element(5, struct.pack("<i", 8)), element(1, b"started\0none\0\0\0\0")
    info = matrix(2, b"info", (1, 1), *names, opaque(b"", b"datetime"), element(14, b""))
    subsystem = matrix(9, b"", (1, 8), element(2, bytes(8)))
    table = zlib.compress(opaque(b"log", b"table"))
    data = (path := write(tmp_path, "v7", variables())).read_bytes()
    path.write_bytes(data[:128] + struct.pack("<II", 15, len(table)) + table + info + data[128:] + subsystem)
    assert_reads(path, variables())
    with pytest.raises(FileFormatError, match=r"numbers in 'log', got table.*info/started \(datetime\)"):
        load_recording(path, variables={"positions": "log"})


def test_a_struct_is_listed_and_refused_without_being_held(tmp_path):
    ballast = {"unused": np.zeros(2**21), "received": np.zeros((1, 40_000, 6), np.int8)}
    path = write(tmp_path, "v7", {"capture": variables() | ballast})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="subcarriers exceed the limit"):
            load_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_no_change_of_a_byte_in_a_struct_escapes_as_another_error(tmp_path):
    path = write(tmp_path, "v5", {"capture": variables(1, 2, 1, 1, 1)})
    data, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for position in range(128, len(data), 5):
        path.write_bytes(data[:position] + rng.bytes(1) + data[position + 1 :])
        try:
            load_recording(path)
        except (InputError, CkmapWarning):
            refused += 1
    assert refused > 50


def test_big_endian_doubles_that_matlab_stored_as_bytes(tmp_path):
    def doubles(name, shape, *parts):
        stored = [element(2, bytes(part), ">") for part in parts]
        return matrix(6 | 0x800 * (len(parts) - 1), name, shape, *stored, order=">")

    content = doubles(b"received", (3, 2), range(6), range(200, 206)) + doubles(b"pilots", (3, 1), [1, 2, 3])
    content += doubles(b"positions", (1, 2), [7, 9])
    (tmp_path / "r.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + content)
    recording = load_recording(tmp_path / "r.mat", array_shape=(2, 1), subcarrier_spacing=15e3)
    np.testing.assert_array_equal(recording.received[0], scipy.io.loadmat(tmp_path / "r.mat")["received"])
    assert (recording.received[0, 2, 1], recording.positions.tolist()) == (5 + 205j, [[7, 9]])


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("sizes", [(5, 7, 3, 2, 4), (2, 2, 2, 1, 2), (5, 7, 1, 1, 1), (1, 7, 3, 2, 1)])
def test_i_and_q_on_a_last_axis(tmp_path, file_format, sizes):
    arrays = variables(*sizes)
    split = {name: np.stack([arrays[name].real, arrays[name].imag], axis=-1) for name in COMPLEX}
    assert_reads(write(tmp_path, file_format, arrays | split), arrays)


def test_i_and_q_on_another_axis_are_named(tmp_path):
    arrays = variables()
    stored = np.stack([arrays["received"].real, arrays["received"].imag])
    assert_reads(
        write(tmp_path, "hdf5", arrays | {"received": stored}), arrays, axes="iq,slot,subcarrier,antenna"
    )


@pytest.mark.parametrize("file_format", ["npz", "hdf5"])
@pytest.mark.parametrize(
    "fields", ["I,Q", "q,i", "Re,Im", "r,i", "real,imaginary", "in_phase,quadrature", ""]
)
def test_integer_parts_in_a_compound(tmp_path, file_format, fields):
    arrays = variables() | {"received": np.round(3000 * noise(5, 7, 6)).astype(np.complex64)}
    parts = [part.astype(">i2") for part in (arrays["received"].real, arrays["received"].imag)]
    parts = parts[::-1] if fields == "q,i" else parts
    stored = np.rec.fromarrays(parts, names=fields) if fields else np.stack(parts, axis=-1)
    assert_reads(write(tmp_path, file_format, arrays | {"received": stored}), arrays)


@pytest.mark.parametrize("file_format", ["npz", "hdf5", "v7", "v7.3"])
@pytest.mark.parametrize(
    ("real", "imaginary", "option"),
    [
        ("received_re", "received_im", None),
        ("receivedI", "receivedQ", None),
        ("I", "Q", None),
        ("rx_real", "rx_imag", "rx"),
        ("cosine", "sine", "cosine,sine"),
    ],
)
def test_i_and_q_in_two_variables(tmp_path, file_format, real, imaginary, option):
    stored = variables()
    received, pilots = stored.pop("received"), stored.pop("pilots")
    stored |= {
        real: received.real,
        imaginary: received.imag,
        "pilots": {"re": pilots.real, "im": pilots.imag},
    }
    names = {"received": option} if option else None
    assert_reads(write(tmp_path, file_format, stored), variables(), variables=names)


@pytest.mark.parametrize("file_format", ["npz", "v7.3"])
@pytest.mark.parametrize("sizes", [(5, 7, 3, 2, 4), (1, 7, 3, 2, 1), (5, 7, 1, 1, 1)])
@pytest.mark.parametrize("axis", range(3))
def test_a_symbol_axis_of_length_one(tmp_path, file_format, sizes, axis):
    arrays = variables(*sizes)
    padded = {name: np.expand_dims(arrays[name], axis) for name in COMPLEX}
    assert_reads(write(tmp_path, file_format, arrays | padded), arrays)


@pytest.mark.parametrize("axes", ["subcarrier,antenna,slot", "subcarrier,symbol,antenna,slot"])
def test_the_symbol_axis_may_be_named_or_not(tmp_path, axes):
    arrays = variables()
    stored = {name: arrays[name].transpose(1, 2, 0)[:, None] for name in ("received", "channels")}
    assert_reads(write(tmp_path, "v7", arrays | stored), arrays, axes=axes)


@pytest.mark.parametrize("user_block", [0, 512, 2**17])
def test_plain_hdf5_whatever_its_name_and_user_block(tmp_path, user_block):
    arrays = variables(slots=6)  # as many as antennas, so that a transposition would pass
    with h5py.File(tmp_path / "r.mat", "w", userblock_size=user_block) as file:
        file.update(arrays)
    with (tmp_path / "r.mat").open("rb+") as stream:
        stream.write(b"MATLAB notes of the drive"[:user_block])
    assert_reads(tmp_path / "r.mat", arrays)


def test_hdf5_links_and_odd_types(tmp_path):
    arrays = variables()
    with h5py.File(tmp_path / "raw.h5", "w") as file:
        file["y"] = arrays["received"]
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.update({f"run7/{name}": arrays[name] for name in arrays.keys() - {"received", "pilots"}})
        file["raw/srs"], file["run7/pilots"] = arrays["pilots"], h5py.SoftLink("/raw/srs")
        file["run7/received"] = h5py.ExternalLink("raw.h5", "y")
        file["latest"], file["run7/top"] = h5py.SoftLink("/run7"), h5py.SoftLink("/")
        file.update(
            notes=["a", "b"], flags=[True], where=file.ref, nothing=h5py.Empty("f"), type=np.dtype("f")
        )
        file[b"caf\xe9"], file.attrs[b"caf\xe9"] = 1, 2
        odd, space = h5py.h5t.STD_I32LE.copy(), h5py.h5s.create_simple((3,))
        odd.set_size(3)
        for name, stored_type in ((b"time", h5py.h5t.UNIX_D32LE), (b"int24", odd)):
            h5py.h5d.create(file.id, name, stored_type, space)
            h5py.h5a.create(file.id, b"first_" + name, stored_type, space)
    assert_reads(tmp_path / "r.h5", arrays)
    assert_reads(tmp_path / "r.h5", arrays, variables={"received": "latest/received"})


def test_a_height_that_is_not_finite_costs_nothing(tmp_path):
    arrays = variables()
    assert_reads(
        write(tmp_path, "npz", arrays | {"positions": np.c_[arrays["positions"], [np.nan] * 5]}), arrays
    )
