"""Recordings as other programs save them, written without ckmap."""

import h5py
import numpy as np
import scipy.io

from ckmap.model import AntennaArray

FORMATS = ["npz", "hdf5", "v5", "v7", "v7.3"]
SIGNALS = ("received", "pilots", "positions", "interferer_pilots", "channels")


def noise(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def variables(slots=5, subcarriers=7, columns=3, rows=2, interferers=4):
    return {
        "received": noise(slots, subcarriers, columns * rows),
        "pilots": noise(slots, subcarriers),
        "positions": noise(slots, 2).real,
        "interferer_pilots": noise(slots, interferers, subcarriers),
        "channels": 2 * noise(slots, subcarriers, columns * rows),
        "array_shape": np.array([columns, rows]),
        "subcarrier_spacing": 30e3,
        "subcarriers": 2 * np.arange(subcarriers) - 4,
    }


def as_matlab_holds(value):
    """Doubles with at least two axes, and no trailing axes of length one beyond those. A dict is a struct."""
    if isinstance(value, dict):
        return {name: as_matlab_holds(field) for name, field in value.items()}
    value = np.atleast_2d(value) * 1.0
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def flattened(arrays, prefix=""):
    for name, value in arrays.items():
        yield from (
            flattened(value, f"{prefix}{name}/") if isinstance(value, dict) else [(prefix + name, value)]
        )


def write(folder, file_format, arrays):
    path = folder / {"npz": "r.npz", "hdf5": "r.h5"}.get(file_format, "r.mat")
    if file_format == "npz":
        np.savez_compressed(path, **dict(flattened(arrays)))
    elif file_format == "hdf5":
        with h5py.File(path, "w") as file:
            file.update(flattened(arrays))
    elif file_format == "v7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in flattened(arrays):
                stored = as_matlab_holds(value).T
                if np.iscomplexobj(stored):
                    stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
                file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = b"double"
        with path.open("rb+") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    else:
        scipy.io.savemat(path, as_matlab_holds(arrays), do_compression=file_format == "v7")
    return path


def assert_holds(recording, arrays, slots=slice(None)):
    for name in SIGNALS:
        np.testing.assert_array_equal(getattr(recording, name), arrays[name][slots], strict=True)
    assert recording.subcarriers.tolist() == arrays["subcarriers"].tolist()
    assert recording.array == AntennaArray(*arrays["array_shape"])
    assert recording.subcarrier_spacing == arrays["subcarrier_spacing"]
