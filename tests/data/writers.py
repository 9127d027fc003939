"""Files as other programs write them. A dict is a struct, a list a cell, a tuple a struct array."""

import warnings

import h5py
import numpy as np
import scipy.io
import scipy.sparse
import torch

from data import ChannelSettings, open_channels


def read(path, **settings):
    """All of a file's channels, and its warnings as one text."""
    source, warned = warned_by(open_channels, ChannelSettings(channels=path, **settings))
    return source.draw(split="all"), warned


def warned_by(function, *arguments):
    """The result, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    return result, "\n".join(str(warning.message) for warning in caught)


def save_hdf5(path, datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def save_v5(path, **values):
    def stored(value):
        if isinstance(value, dict):
            return {name: stored(item) for name, item in value.items()}
        if not isinstance(value, list | tuple):
            return value
        is_cell = isinstance(value, list)
        row = np.empty((1, len(value)), object if is_cell else [(f, object) for f in value[0]])
        for index, item in enumerate(value):
            row[0, index] = stored(item) if is_cell else tuple(stored(item).values())
        return row

    scipy.io.savemat(path, stored(values))


def save_v73(path, **values):
    """HDF5 after a 512-byte header: axes reversed, complex as a compound, cells as references."""

    def references(group, name, items):
        pool = group.file.require_group("#refs#")
        stored = [put(pool.create_group(str(len(pool))), "item", item).ref for item in items]
        return group.create_dataset(name, data=np.array(stored, h5py.ref_dtype)[:, None])

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(item, field, inner)
        elif isinstance(value, tuple):
            item, kind = group.create_group(name), "struct"
            for field in value[0]:
                references(item, field, [record[field] for record in value])
        elif isinstance(value, list):
            item, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.ones((2, 5), np.uint16)), "char"
        elif scipy.sparse.issparse(value):
            item, kind = group.create_group(name), "logical" if value.dtype == bool else "double"
            values = value.data.astype(np.uint8 if value.dtype == bool else float)
            item.update({"data": values, "ir": value.indices, "jc": value.indptr})
            item.attrs["MATLAB_sparse"] = value.shape[0]
        else:
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            kind = "double" if array.real.itemsize == 8 else "single"
            if array.dtype == bool:
                array, kind = array.astype(np.uint8), "logical"
            if np.iscomplexobj(array):
                array = array.view([("real", array.real.dtype), ("imag", array.real.dtype)])
            item = group.create_dataset(name, data=array)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in (values | {"note": "mine"}).items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_octave(path, **values):
    def number(value):
        return f" ({value.real!r},{value.imag!r})" if isinstance(value, complex) else f" {value!r}"

    def block(name, value):
        head = f"# name: {name}\n# type: "
        if isinstance(value, str):
            return f"{head}string\n# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
        if isinstance(value, list):
            items = "".join(block("<cell-element>", item) for item in value)
            return f"{head}cell\n# rows: 1\n# columns: {len(value)}\n{items}\n"
        if isinstance(value, dict | tuple):
            kind, count = (
                ("scalar struct", 1) if isinstance(value, dict) else ("struct", len(value))
            )
            if kind == "struct":
                value = {field: [record[field] for record in value] for field in value[0]}
            fields = "".join(block(*pair) for pair in value.items())
            return f"{head}{kind}\n# ndims: 2\n 1 {count}\n# length: {len(value)}\n{fields}\n"
        if scipy.sparse.issparse(value):
            size = "# nnz: {}\n# rows: {}\n# columns: {}".format(value.nnz, *value.shape)
            found = zip(*scipy.sparse.find(value), strict=True)
            lines = "".join(f"{row + 1} {column + 1} {entry:g}\n" for row, column, entry in found)
            return f"{head}sparse {'bool ' * (value.dtype == bool)}matrix\n{size}\n{lines}\n\n"
        is_logical = np.asarray(value).dtype == bool
        head += "complex " * np.iscomplexobj(value) + "bool " * is_logical
        value = np.atleast_2d(value) * 1 if is_logical or np.ndim(value) == 1 else value
        if np.ndim(value) == 0:
            return f"{head}scalar\n{number(value)}\n\n\n"
        if value.ndim == 2 and not is_logical:
            size, rows = "# rows: {}\n# columns: {}".format(*value.shape), value
        else:
            size = f"# ndims: {value.ndim}\n " + " ".join(map(str, value.shape))
            rows = value.ravel("F")[:, None]
        lines = "\n".join("".join(map(number, row)) for row in rows.tolist())
        return f"{head}matrix\n{size}\n{lines}\n\n\n"

    path.write_text("# Created by Octave 9.2.0\n" + "".join(block(*p) for p in values.items()))


# Each takes a path and arrays by name.
SAVERS = {
    "v5.mat": save_v5,
    "v73.mat": save_v73,
    "octave.mat": save_octave,
    "plain.h5": lambda path, **values: save_hdf5(path, values),
    "numpy.npz": np.savez,
    "torch.pt": lambda path, **values: torch.save(
        {name: torch.tensor(np.copy(value)) for name, value in values.items()}, path
    ),
}
