"""What a user added to a run file: whatever its layout does not name. It outlasts a rewrite.

It travels as a small HDF5 file in memory. Each numbered group there stands for one of the run's
own groups or datasets, and holds the members and attributes that were added to it.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import ExitStack

import h5py
import numpy as np

from rfsoc_star.store.runs.hdf5 import grids_in, is_held, is_laid_out, own_attributes
from rfsoc_star.store.runs.layout import AnyLayout, Grids, Layout

_ORPHANED = "orphaned"  # for what has lost its place, to a result that was dropped or is new

_Added = tuple[h5py.HLObject, list[str], list[str]]  # where, and which members and attributes


def extract(file: h5py.File, layout: Layout) -> bytes:
    """Empty if nothing was added."""
    found = [added for added in _walk(file, layout) if added[1] or added[2]]
    if not found:
        return b""
    image = io.BytesIO()
    # The first format of HDF5 cannot hold an attribute over 64 kB.
    with h5py.File(image, "w", libver="latest") as kept:
        for number, (source, members, attributes) in enumerate(found):
            entry = kept.create_group(str(number))
            entry.attrs["path"] = source.name
            _copy(source, entry.create_group("added"), members, attributes)
    return image.getvalue()


def restore(file: h5py.File, *additions: bytes) -> None:
    """Into a file that holds only the run. Where two of `additions` differ, the first stands."""
    with ExitStack() as opened:
        kept = [opened.enter_context(h5py.File(io.BytesIO(each))) for each in additions if each]
        # In the order of the walk, which puts earlier orphans back before adding to them.
        entries = [each[number] for each in kept for number in sorted(each, key=int)]
        moves = [move for e in entries for move in _moves(file, e.attrs["path"], e["added"])]
        for path, (added, members, attributes) in moves:
            target = file[path] if path in file else file.require_group(path)
            members = [name for name in members if target.get(name, getlink=True) is None]
            _copy(added, target, members, [name for name in attributes if name not in target.attrs])


def _moves(file: h5py.File, path: str, added: h5py.Group) -> Iterator[tuple[str, _Added]]:
    """Each goes back to its place, unless the run no longer has that, or now takes it."""
    if path not in file:
        yield f"{_ORPHANED}{path}", (added, list(added), list(added.attrs))
        return
    yield path, (added, [name for name in added if name not in file[path]], list(added.attrs))
    if taken := [name for name in added if name in file[path]]:
        yield f"{_ORPHANED}{path}", (added, taken, [])


def _walk(group: h5py.Group, layout: AnyLayout) -> Iterator[_Added]:
    datasets: list[str] = []
    groups: dict[str, AnyLayout] = {}
    attributes: list[str] = []
    if isinstance(layout, Layout):
        datasets, groups = list(layout.axes_of), dict(layout.groups)
        attributes = layout.attributes.split()
    elif isinstance(layout, Grids):
        groups = dict.fromkeys(grids := grids_in(group), layout)
        if not grids:  # it is one of them itself
            datasets, attributes = list(group.attrs["variables"]), ["variables"]
    elif isinstance(layout.each, Layout):
        groups = {name: layout.each for name in group if is_laid_out(group, name, layout.each)}
    else:
        attributes = [name for name, each in group.attrs.items() if isinstance(each, layout.each)]
    members = [name for name in group if name not in (*datasets, *groups)]
    yield group, members, [name for name in group.attrs if name not in attributes]
    for name in (name for name in datasets if is_held(group, name)):
        own = own_attributes(name) | ({"unit"} if isinstance(layout, Grids) else set())
        yield group[name], [], sorted(group[name].attrs.keys() - own)
    for name, inner in groups.items():
        if is_held(group, name):
            yield from _walk(group[name], inner)


def _copy(
    source: h5py.HLObject, target: h5py.HLObject, members: list[str], attributes: list[str]
) -> None:
    """Links stay links, and are not followed."""
    for name in members:
        if not is_held(source, name):
            target[name] = source.get(name, getlink=True)
            continue
        source.copy(name, target, name)
        _drop_references("", target[name])
        if isinstance(target[name], h5py.Group):
            target[name].visititems(_drop_references)
    for name in attributes:
        if not _is_reference(source, name):
            _copy_attribute(source.attrs.get_id(name), target)


def _copy_attribute(stored: h5py.h5a.AttrID, target: h5py.HLObject) -> None:
    """Byte for byte, as its text may be in any encoding."""
    copy = h5py.h5a.create(target.id, stored.name, stored.get_type().copy(), stored.get_space())
    if stored.shape is not None:
        value, in_memory = np.empty(stored.shape, stored.dtype), h5py.h5t.py_create(stored.dtype)
        stored.read(value, mtype=in_memory)
        copy.write(value, mtype=in_memory)


def _is_reference(item: h5py.HLObject, attribute: str) -> bool:
    """That is an address in the old file, which would point at anything in the new."""
    return item.attrs.get_id(attribute).get_type().detect_class(h5py.h5t.REFERENCE)


def _drop_references(_: str, item: h5py.HLObject) -> None:
    for name in [name for name in item.attrs if _is_reference(item, name)]:
        del item.attrs[name]
