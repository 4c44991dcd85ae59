"""SigMF recordings, collections and archives, by version 1.2 of the core specification.

The ``sigmf`` package takes every segment's header but the first as samples, rounds to 32 bits, and
mixes up the recordings of an archive.
"""

from __future__ import annotations

import hashlib
import json
import re
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

from rfsoc_star.algorithms.cancellation.recording import Recording, blocks, stacked
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_TEXT_BYTES, existing_file
from rfsoc_star.store.formats.samples.binary import Datatype, Stored, interleaved

NAME = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MOST_UNPACKED = 2**31  # bytes; what is compressed must be held in memory

_Open = Callable[[PurePosixPath], Stored]


def read_sigmf(path: Path, name: str | None = None) -> Recording:
    """A collection's recordings are its channels. `name` picks one of those, or of an archive's."""
    try:
        with _members(path) as (listed, find):
            collections = [each for each in listed if each.suffix == _COLLECTION]
            metas = {each.stem: each for each in listed if each.suffix == _META}
            if collections:
                streams = _json(find(collections[0]))["collection"]["core:streams"]
                names = [each["name"] if isinstance(each, dict) else each[0] for each in streams]
                metas = {n: metas.get(n, collections[0].with_name(n + _META)) for n in names}
            chosen = [meta for stem, meta in metas.items() if name in (None, stem)]
            if not chosen or (len(chosen) > 1 and not collections):
                fix = f"; name one, as in {path.name}:{min(metas)}" if metas else ""
                raise InputError(f"it holds {', '.join(metas) or 'no recording'}{fix}")
            return stacked([_recording(path, meta, find) for meta in chosen])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} is not a whole SigMF recording: it lacks {error}") from None
    except Exception as error:  # damaged JSON, tar and zip files can raise nearly anything
        raise InputError(f"{path} is not a whole SigMF recording: {error}") from None


def dataset_of(meta: Path) -> Path:
    """The file that holds a recording's samples."""
    return meta.with_name(_dataset(PurePosixPath(meta.name), _json(Stored.whole(meta))).name)


@contextmanager
def _members(path: Path) -> Iterator[tuple[list[PurePosixPath], _Open]]:
    """The files that are asked for, and how to open those and any that they name."""
    if (suffix := path.suffix.lower()) in (_META, _DATA, _COLLECTION):
        named = PurePosixPath(path.stem + (_META if suffix == _DATA else suffix))
        yield [named], lambda each: Stored.whole(existing_file(path.with_name(each.name)))
    elif suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            entries = {PurePosixPath(each.filename): each for each in zipped.infolist()}
            yield (
                _visible(entries),
                lambda each: _unpacked(
                    entries[each].file_size, partial(zipped.open, entries[each])
                ),
            )
    else:
        with tarfile.open(path) as tar, path.open("rb") as stream:
            members = {PurePosixPath(each.name): each for each in tar if each.isfile()}
            is_plain = stream.read(262)[257:] == b"ustar"

            def find(name: PurePosixPath) -> Stored:
                member = members[name]
                if is_plain and not member.issparse():
                    return Stored(path.resolve(), member.offset_data, member.size)
                return _unpacked(member.size, partial(tar.extractfile, member))

            yield _visible(members), find


def _visible(members: dict[PurePosixPath, Any]) -> list[PurePosixPath]:
    """Less the shadow files that macOS packs."""
    return [each for each in members if not each.name.startswith("._")]


def _unpacked(size: int, opened: Callable[[], Any]) -> Stored:
    if size > _MOST_UNPACKED:
        raise InputError("it is too large to read compressed; unpack it first")
    with opened() as stream:
        return Stored(stream.read(size), 0, size)


def _json(stored: Stored) -> Any:
    return json.loads(stored.read(0, min(stored.size, MAX_TEXT_BYTES)))


def _dataset(meta: PurePosixPath, described: Any) -> PurePosixPath:
    return meta.with_name(described["global"].get("core:dataset") or meta.stem + _DATA)


def _recording(path: Path, meta: PurePosixPath, find: _Open) -> Recording:
    described = _json(find(meta))
    whole, captures = described["global"], described.get("captures") or []
    if whole.get("core:metadata_only") and not whole.get("core:dataset"):
        raise InputError("it is metadata only, with no samples")
    stored, datatype = find(_dataset(meta, described)), Datatype.named(whole["core:datatype"])
    if stated := whole.get("core:sha512"):
        digest = hashlib.sha512()
        for start, stop in blocks(0, stored.size, 2**22):
            digest.update(stored.read(start, stop - start))
        if digest.hexdigest() != stated.lower():
            raise InputError("its samples do not match their checksum, core:sha512")

    n_channels = _count(whole, "core:num_channels", 1)
    starts = [_count(each, "core:sample_start") for each in captures]
    # Indices count from core:offset, though some recorders count from the file's start.
    if starts and starts[0] >= (offset := _count(whole, "core:offset")):
        starts = [start - offset for start in starts]
    headers = [_count(each, "core:header_bytes") for each in captures]
    frame = datatype.size * n_channels
    length, spare = divmod(stored.size - sum(headers) - _count(whole, "core:trailing_bytes"), frame)
    cuts = [(start, header) for start, header in zip(starts, headers, strict=True) if header]
    segments, skipped = [], 0
    for (start, header), (stop, _) in pairwise([(0, 0), *cuts, (length, 0)]):
        if stop < start:
            raise InputError("its samples are cut short, or its captures are out of order")
        skipped += header
        segments.append((skipped + start * frame, stop - start))
    for remark in _remarks(whole, captures, starts, spare):
        warnings.warn(f"{path} {remark}", stacklevel=2)
    rate_hz = float(whole.get("core:sample_rate") or 0) or None
    return interleaved(stored, datatype, segments, n_channels, rate_hz)


def _count(fields: Any, key: str, least: int = 0) -> int:
    value = fields.get(key, least)
    if not isinstance(value, int | float) or value % 1 or value < least:
        raise InputError(f"{key} is {value!r}, not a whole number of {least} or more")
    return int(value)


def _remarks(whole: Any, captures: list[Any], starts: list[int], spare: int) -> Iterator[str]:
    """What the metadata says that keeps the samples from being one even stream."""
    if spare:
        yield "ends in the middle of a sample"
    placed = list(zip(starts, captures, strict=True))
    ahead = [(at, c["core:global_index"] - at) for at, c in placed if "core:global_index" in c]
    if lost := [
        (at, new - old) for (_, old), (at, new) in pairwise([(0, 0), *ahead]) if at and new > old
    ]:
        at, count = lost[0]
        more = f", and more in {len(lost) - 1} other places" * (len(lost) > 1)
        yield f"states that {count} samples were lost at sample {at}{more}"
    tuned = [(at, c["core:frequency"]) for at, c in placed if "core:frequency" in c]
    if retuned := [at for (_, old), (at, new) in pairwise(tuned) if new != old]:
        yield f"was retuned at sample {retuned[0]}; a canceller holds for only one frequency"
    for extension in whole.get("core:extensions") or []:
        if isinstance(extension, dict) and extension.get("optional") is False:
            yield f"asks for the extension {extension.get('name')}, which is not read"
