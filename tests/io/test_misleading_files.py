"""Files that would be misread in silence get a message with the cause and the cure."""

import os
import subprocess
import sys
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io

from ckmap import ChannelEstimator, build_map
from ckmap.io import load_recording
from ckmap.model import CkmapWarning, FileFormatError

from .foreign_files import assert_holds, variables, write

pytestmark = pytest.mark.filterwarnings("error")

STEPS = np.arange(5)[:, None] * [1, -0.5]


def without(name, **sizes):
    return {key: value for key, value in variables(**sizes).items() if key != name}


@pytest.mark.parametrize("place", [(48.137, 11.575), (-122.4, 37.8), (-0.1, 78.5)])
def test_degrees_given_as_metres(tmp_path, place):
    with pytest.warns(CkmapWarning, match="degrees.*named latitude and longitude"):
        load_recording(write(tmp_path, "npz", variables() | {"positions": place + 1e-4 * STEPS}))


@pytest.mark.parametrize(
    "metres", [(48, 11) + 0.1 * STEPS, (48, 11) + 0 * STEPS, (691e3, 5334e3) + 1e-3 * STEPS]
)
def test_short_walks_and_parked_users_are_metres(tmp_path, metres):
    for slots in (2, 5):
        arrays = variables(slots) | {"positions": metres[:slots]}
        assert_holds(load_recording(write(tmp_path, "npz", arrays)), arrays)


@pytest.mark.parametrize("spacing", [15, 312.5, 960])
def test_a_spacing_in_kilohertz(tmp_path, spacing):
    path = write(tmp_path, "v7", without("subcarrier_spacing") | {"carrier": {"SubcarrierSpacing": spacing}})
    with pytest.warns(CkmapWarning, match=f"kHz.*--subcarrier-spacing {spacing * 1000:.0f}"):
        assert load_recording(path).subcarrier_spacing == spacing
    assert load_recording(path, subcarrier_spacing=1.25e3).subcarrier_spacing == 1.25e3


@pytest.mark.parametrize("dtype", [float, complex])
def test_only_the_real_part(tmp_path, dtype):
    received = variables()["received"]
    path = write(
        tmp_path, "npz", without("received") | {"rx_i": received.real.astype(dtype), "rx_q": received.imag}
    )
    with pytest.warns(CkmapWarning, match="real-valued.*received=rx_i,rx_q"):
        load_recording(path, variables={"received": "rx_i"})


def test_arrays_get_the_same_warnings(toy_site):
    clean = toy_site.recording([0])
    for changes, cause in [
        ({"positions": (48.1, 11.5) + 1e-4 * STEPS[:4]}, "degrees"),
        ({"subcarrier_spacing": 30}, "kHz"),
        ({"received": clean.received.real}, "real-valued"),
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            build_map(replace(clean, **changes), num_paths=1, method="omp")
        assert cause in str(caught[0].message)
    estimator = ChannelEstimator(build_map(clean, num_paths=1, method="omp"), method="mmse-irc")
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator.estimate(clean.received.real, clean.pilots, clean.positions)
    assert "real-valued" in str(caught[0].message)


@pytest.mark.parametrize("file_format", ["v5", "v7"])
def test_a_cut_in_a_matlab_variable_that_is_not_even_needed(tmp_path, file_format):
    path = write(tmp_path, file_format, variables())
    needed, whole = len(path.read_bytes()), write(tmp_path, file_format, variables() | {"z": np.arange(9)})
    data = whole.read_bytes()
    for length in range(needed + 1, len(data), 3):
        path.write_bytes(data[:length])
        with pytest.raises(FileFormatError, match="truncated"):
            load_recording(path)


@pytest.mark.parametrize("in_struct", [False, True])
def test_a_flipped_bit_in_compressed_matlab_data(tmp_path, in_struct):
    path = write(tmp_path, "v7", {"capture": variables()} if in_struct else variables())
    data = bytearray(path.read_bytes())
    data[2000] ^= 1
    path.write_bytes(data)
    with pytest.raises(FileFormatError, match="damaged"):
        load_recording(path)


@pytest.mark.parametrize("name", ["received", "positions"])
@pytest.mark.parametrize("chunk_slots", [1, 4])
def test_chunks_that_a_stopped_capture_never_wrote(tmp_path, name, chunk_slots):
    arrays = variables(slots=13)
    shape = arrays[name].shape
    with h5py.File(path := write(tmp_path, "hdf5", without(name, slots=13)), "r+") as file:
        chunks = (chunk_slots, 2, *shape[2:])
        file.create_dataset(name, shape, arrays[name].dtype, chunks=chunks)[:6] = arrays[name][:6]
    with pytest.warns(CkmapWarning, match=rf"7 slots \(6 to 12.*{name}: never written"):
        assert load_recording(path).num_slots == 13
        assert_holds(load_recording(path, skip_bad_slots=True), arrays, slice(6))


@pytest.mark.parametrize("chunks", [None, True])
def test_a_dataset_that_was_never_written(tmp_path, chunks):
    def declare(name):
        with h5py.File(path := write(tmp_path, "hdf5", without(name)), "r+") as file:
            values = np.asarray(variables()[name])
            file.create_dataset(name, values.shape, values.dtype, chunks=chunks if values.ndim else None)
        return path

    for name in ("received", "positions", "subcarriers", "subcarrier_spacing"):
        with pytest.raises(FileFormatError, match=f"{name} is .*written"):
            load_recording(declare(name))
    with pytest.warns(CkmapWarning, match="100% of interferer_pilots"):
        assert load_recording(declare("interferer_pilots"), skip_bad_slots=True).num_slots == 5


def test_a_struct_array_is_explained(tmp_path):
    scipy.io.savemat(tmp_path / "r.mat", {"log": np.array([(1.0,), (2.0,)], [("received", object)])})
    with pytest.raises(FileFormatError, match=r"log .*struct array.*cat"):
        load_recording(tmp_path / "r.mat")


def test_unwritten_slots_that_only_show_as_zeros(tmp_path):
    arrays = variables()
    arrays["received"][3:] = 0
    with pytest.warns(CkmapWarning, match=r"2 slots \(3 to 4.*only zeros"):
        assert_holds(load_recording(write(tmp_path, "hdf5", arrays)), arrays)


def virtual(folder, parts):
    """A recording whose `received` is joined from a file for each selection."""
    received = variables()["received"]
    layout = h5py.VirtualLayout(received.shape, received.dtype)
    for name, selection in parts.items():
        with h5py.File(folder / name, "w") as file:
            file["y"] = received[selection]
        layout[selection] = h5py.VirtualSource(name, "y", received[selection].shape)
    with h5py.File(path := write(folder, "hdf5", without("received")), "r+") as file:
        file.create_virtual_dataset("received", layout)
    return path


def test_a_virtual_dataset_that_loses_a_source(tmp_path):
    path = virtual(tmp_path, {"even.h5": np.s_[::2], "odd.h5": np.s_[1::2]})
    assert_holds(load_recording(path), variables())
    with h5py.File(tmp_path / "odd.h5", "w") as file:
        file.create_dataset("y", (2, 7, 6), complex, chunks=(1, 7, 6))[0] = variables()["received"][1]
    with pytest.warns(CkmapWarning, match=r"slot 3 .*odd\.h5: never written"):
        load_recording(path)
    (tmp_path / "odd.h5").unlink()
    with pytest.warns(CkmapWarning, match=r"2 slots \(1, 3.*odd\.h5:y is missing"):
        assert_holds(load_recording(path, skip_bad_slots=True), variables(), [0, 2, 4])
    h5py.File(tmp_path / "even.h5", "w").close()
    with pytest.raises(FileFormatError, match=r"even\.h5:y is missing"):
        load_recording(path)


def test_a_virtual_dataset_that_grows_with_its_sources(tmp_path):
    received = variables()["received"]
    layout = h5py.VirtualLayout(received.shape, complex, maxshape=(None, 7, 6))
    for first, name in enumerate(("even.h5", "odd.h5")):
        with h5py.File(tmp_path / name, "w") as file:
            source = h5py.VirtualSource(
                file.create_dataset("y", data=received[first::2], maxshape=(None, 7, 6))
            )
            layout[first : h5py.h5s.UNLIMITED : 2] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(path := write(tmp_path, "hdf5", without("received")), "r+") as file:
        file.create_virtual_dataset("received", layout)
    assert_holds(load_recording(path), variables())
    (tmp_path / "odd.h5").unlink()
    with pytest.warns(CkmapWarning, match=r"2 slots \(1, 3.*odd\.h5:/y is missing"):
        load_recording(path)


def test_a_missing_antenna_costs_no_slot(tmp_path):
    path = virtual(tmp_path, {"left.h5": np.s_[..., :3], "right.h5": np.s_[..., 3:]})
    (tmp_path / "right.h5").unlink()
    with pytest.warns(CkmapWarning, match=r"50% of received.*right\.h5"):
        assert load_recording(path, skip_bad_slots=True).num_slots == 5


@pytest.mark.parametrize("link", [h5py.SoftLink("/gone"), h5py.ExternalLink("gone.h5", "/data")])
@pytest.mark.parametrize("name", ["received", "subcarriers", "interferer_pilots", "settings"])
def test_a_dangling_link(tmp_path, name, link):
    path = write(tmp_path, "hdf5", variables() | {name: link})
    is_needed, message = name in ("received", "subcarriers"), f"{name} is a link to .*gone.*missing"
    with pytest.raises(FileFormatError, match=message) if is_needed else pytest.warns(match=message):
        load_recording(path)


def test_a_missing_compression_plugin_is_not_damage(tmp_path):
    with h5py.File(path := write(tmp_path, "hdf5", without("received")), "r+") as file:
        options = {"chunks": (5, 7, 6), "compression": 40001, "allow_unknown_filter": True}
        file.create_dataset("received", (5, 7, 6), complex, **options).id.write_direct_chunk(
            (0, 0, 0), b"zip"
        )
    with pytest.raises(FileFormatError, match=r"h5: /received needs a compression plugin.*40001.*hdf5plugin"):
        load_recording(path)


WRITER = """
import sys, h5py
files = [h5py.File(name, "a", libver="latest") for name in sys.argv[1:]]
files[1].swmr_mode = True
print(flush=True)
input()
"""


def test_a_file_that_is_still_being_written_is_not_damaged(tmp_path):
    paths = [write(tmp_path, "hdf5", variables()), tmp_path / "live.h5"]
    (tmp_path / "linked").mkdir()
    link = h5py.ExternalLink(paths[0], "received")
    command = [sys.executable, "-c", WRITER, *paths]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        for path in (*paths, write(tmp_path / "linked", "hdf5", variables() | {"received": link})):
            with pytest.raises(FileFormatError, match="still open for writing"):
                load_recording(path)
        writer.communicate(b"\n")
    assert_holds(load_recording(paths[0]), variables())


def test_a_damaged_chunk_costs_its_slot(tmp_path):
    arrays = variables()
    with h5py.File(path := write(tmp_path, "hdf5", without("received")), "r+") as file:
        dataset = file.create_dataset(
            "received", data=arrays["received"], chunks=(1, 7, 6), compression="gzip"
        )
        dataset.id.write_direct_chunk((2, 0, 0), b"rubbish")
    with pytest.warns(CkmapWarning, match="slot 2 .*damaged"):
        assert_holds(load_recording(path, skip_bad_slots=True), arrays, [0, 1, 3, 4])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "r.h5")
    with pytest.raises(FileFormatError, match="pipe"):
        load_recording(tmp_path / "r.h5")
