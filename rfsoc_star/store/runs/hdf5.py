"""The one writer and reader of HDF5, and safe opening of files from elsewhere."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rfsoc_star.array.grid import Grid, Variable
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike, existing_file
from rfsoc_star.store.runs.layout import (
    ANY_SHAPE,
    AnyLayout,
    ByName,
    Fields,
    Grids,
    Layout,
    unit_of,
)

MOST_STORED = 10 * MAX_ENTRIES
_COMPRESS_ABOVE = 1024
_BUILT_IN_MEMORY = 2**26
_MAX_OBJECTS = 100_000
_DAMAGE = (OSError, KeyError, TypeError, ValueError, IndexError, RuntimeError, AttributeError)


@contextmanager
def creating(path: Path, most_bytes: int) -> Iterator[h5py.File]:
    """HDF5 does not recover from a write that fails on a full disk. So a file is built in memory,
    unless it is large and the disk has just shown that it has the room."""
    if most_bytes > _BUILT_IN_MEMORY and _has_room(path, most_bytes):
        with path.open("w+b") as stream, h5py.File(stream, "w") as file:
            yield file
    else:
        with h5py.File(image := io.BytesIO(), "w") as file:
            yield file
        path.write_bytes(image.getbuffer())


def _has_room(path: Path, count: int) -> bool:
    with suppress(AttributeError, OSError), path.open("wb") as stream:
        os.posix_fallocate(stream.fileno(), 0, count)
        return True
    return False


def write(group: h5py.Group, layout: AnyLayout, value: Any) -> None:
    if isinstance(layout, Grids):
        for name, grid in value.items():
            _write_grid(group.create_group(name), grid)
        return
    if isinstance(layout, ByName):
        for name, each in value.items():
            if isinstance(layout.each, Layout):
                write(group.create_group(name), layout.each, each)
            else:
                group.attrs[name] = each
        return
    fields = {
        name: each
        for name, each in layout.fields(value).items()
        if each is not None and not (isinstance(each, tuple) and not each)
    }
    group.attrs.update({name: fields[name] for name in layout.attributes.split() if name in fields})
    for name, axes in layout.axes_of.items():
        if name in fields:
            _write_dataset(group, name, fields[name], axes)
    for name, inner in layout.groups.items():
        if name in fields:
            write(group.create_group(name), inner, fields[name])


def _write_grid(group: h5py.Group, grid: Grid) -> None:
    group.attrs["variables"] = list(grid)
    for name, (axes, values, unit) in grid.items():
        _write_dataset(group, name, values, " ".join(axes))
        if unit:
            group[name].attrs["unit"] = unit


def grids_in(group: h5py.Group) -> dict[str, list[str]]:
    """The names of each one's variables. Anything else in `group` is a user's own."""
    held = {name: group[name].attrs for name in group if is_held(group, name)}
    return {name: list(attrs["variables"]) for name, attrs in held.items() if "variables" in attrs}


def _read_variable(dataset: h5py.Dataset) -> Variable:
    axes = tuple(dimension.label for dimension in dataset.dims)
    return Variable(axes, np.asarray(dataset[()]), str(dataset.attrs.get("unit", "")))


def _write_dataset(group: h5py.Group, name: str, value: Any, axes: str) -> None:
    """With its axes named, and the unit that ends its name."""
    data = np.asarray(value)
    if data.dtype.kind == "U":
        data = data.astype(h5py.string_dtype())
    large = data.size > _COMPRESS_ABOVE and data.dtype.kind != "O"
    options = {"compression": "gzip", "compression_opts": 1, "fletcher32": True} if large else {}
    if large and data.ndim > 1:  # a slab at a time, since h5py copies what is not contiguous
        dataset = group.create_dataset(name, data.shape, data.dtype, **options)
        rows = dataset.chunks[0]
        for first in range(0, len(data), rows):
            dataset[first : first + rows] = data[first : first + rows]
    else:
        dataset = group.create_dataset(name, data=data, **options)
    if axes != ANY_SHAPE:
        for dimension, axis in zip(dataset.dims, axes.split(), strict=True):
            dimension.label = axis
    if unit := unit_of(name):
        dataset.attrs["unit"] = unit


def own_attributes(name: str) -> set[str]:
    """Those that are written with a dataset of this name."""
    return {"DIMENSION_LABELS", "unit"} if unit_of(name) else {"DIMENSION_LABELS"}


def read(group: h5py.Group, layout: AnyLayout, inherited: Fields) -> Any:
    if isinstance(layout, Grids):
        return {
            name: {each: _read_variable(member(group[name], each)) for each in variables}
            for name, variables in grids_in(group).items()
        }
    if isinstance(layout, ByName):
        if isinstance(layout.each, Layout):
            names = [name for name in group if is_laid_out(group, name, layout.each)]
            return {name: read(group[name], layout.each, inherited) for name in names}
        attributes = group.attrs.items()
        return {name: _plain(each) for name, each in attributes if isinstance(each, layout.each)}
    fields = {name: inherited[name] for name in layout.inherits.split()}
    for name in set(layout.attributes.split()).difference(layout.derived.split()):
        if name in group.attrs:
            fields[name] = _plain(group.attrs[name])
    for name in set(layout.axes_of).difference(layout.derived.split()):
        if (dataset := member(group, name)) is not None:
            is_text = h5py.check_string_dtype(dataset.dtype)
            fields[name] = _plain((dataset.asstr() if is_text else dataset)[()])
    for name, inner in layout.groups.items():
        if (subgroup := member(group, name)) is not None:
            fields[name] = read(subgroup, inner, inherited)
    return layout.build(**fields)


def is_laid_out(group: h5py.Group, name: str, layout: Layout | Grids) -> bool:
    """Whether this member has most of what `layout` names, and so is not a user's own."""
    is_group = is_held(group, name) and isinstance(group[name], h5py.Group)
    if isinstance(layout, Grids):
        return is_group and bool(grids_in(group[name]))
    names = {*layout.axes_of, *layout.groups}.difference(layout.later.split())
    return is_group and 2 * sum(each in group[name] for each in names) > len(names)


def is_held(group: h5py.Group, name: str) -> bool:
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def member(group: h5py.Group, name: str) -> Any:
    """None if it is absent. Links and virtual datasets would read other files on the machine."""
    if group.get(name, getlink=True) is None:
        return None
    if not is_held(group, name):
        raise InputError(f"{name} is a link, which is never followed")
    item = group[name]
    if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
        raise InputError(f"{name} keeps its data in another file, which is never followed")
    return item


def _plain(value: Any) -> Any:
    value = np.asarray(value)
    if value.ndim == 0:
        return value.item()
    return tuple(value.tolist()) if value.dtype.kind == "O" else value


@contextmanager
def open_untrusted(path: PathLike, expected: str = "a run file") -> Iterator[h5py.File]:
    """Open for reading. Damage, here or while reading, becomes one clear error."""
    path = existing_file(path)
    try:
        # Given a name, HDF5 would want a lock, which a network drive or a viewer may deny it.
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"could not read {path}: {error.strerror}") from None
    try:
        with stream, h5py.File(stream, "r") as file:
            _refuse_excess(file)
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, cut short or not {expected}: {error}") from None


def _refuse_excess(file: h5py.File) -> None:
    """A few compressed bytes can claim more than any memory holds."""
    groups, seen, entries = [file], set(), 0
    while groups:
        group = groups.pop()
        for item in (group[name] for name in group if is_held(group, name)):
            if item in seen:
                continue
            seen.add(item)
            if isinstance(item, h5py.Group):
                groups.append(item)
            elif isinstance(item, h5py.Dataset) and not item.is_virtual:
                entries += item.size or 0
            if len(seen) > _MAX_OBJECTS or entries > MOST_STORED:
                raise InputError("it holds more than a run file may")
