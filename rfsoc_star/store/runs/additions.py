"""What a user added to a run file: whatever its layout does not name. It outlasts a rewrite.

It travels as a small HDF5 file in memory. Each numbered group there stands for one of the run's
own groups or datasets, and holds the members and attributes that were added to it.
"""

from __future__ import annotations

import io
from collections.abc import Iterator

import h5py

from rfsoc_star.store.runs.hdf5 import DATASET_ATTRIBUTES, is_held, is_laid_out
from rfsoc_star.store.runs.layout import ByName, Layout

ORPHANED = "orphaned"
"""The group for what was added to a result that has since been dropped."""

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


def restore(file: h5py.File, additions: bytes) -> None:
    """Whatever the file has already stays as it is."""
    if not additions:
        return
    with h5py.File(io.BytesIO(additions), "r") as kept:
        # In the order of the walk, which puts an earlier ORPHANED back before adding to it.
        for entry in (kept[number] for number in sorted(kept, key=int)):
            path, added = entry.attrs["path"], entry["added"]
            target = file[path] if path in file else file.require_group(f"{ORPHANED}{path}")
            members = [name for name in added if target.get(name, getlink=True) is None]
            _copy(added, target, members, [n for n in added.attrs if n not in target.attrs])


def _walk(group: h5py.Group, layout: Layout | ByName) -> Iterator[_Added]:
    datasets: list[str] = []
    groups: dict[str, Layout | ByName] = {}
    attributes: list[str] = []
    if isinstance(layout, Layout):
        datasets, groups = list(layout.axes_of), dict(layout.groups)
        attributes = layout.attributes.split()
    elif isinstance(layout.each, Layout):
        groups = {name: layout.each for name in group if is_laid_out(group, name, layout.each)}
    else:
        attributes = [name for name, each in group.attrs.items() if isinstance(each, layout.each)]
    members = [name for name in group if name not in (*datasets, *groups)]
    yield group, members, [name for name in group.attrs if name not in attributes]
    for dataset in (group[name] for name in datasets if is_held(group, name)):
        yield dataset, [], [name for name in dataset.attrs if name not in DATASET_ATTRIBUTES]
    for name, inner in groups.items():
        if is_held(group, name):
            yield from _walk(group[name], inner)


def _copy(
    source: h5py.HLObject, target: h5py.HLObject, members: list[str], attributes: list[str]
) -> None:
    """Links stay links, and are not followed."""
    for name in members:
        if is_held(source, name):
            source.copy(name, target, name)
        else:
            target[name] = source.get(name, getlink=True)
    for name in attributes:
        stored = source.attrs.get_id(name)
        # A reference is an address in the old file, which would point at anything in the new.
        if not stored.get_type().detect_class(h5py.h5t.REFERENCE):
            target.attrs.create(name, source.attrs[name], dtype=stored.dtype)
