"""Reading text as people save it, and writing so that a failure leaves the old file whole."""

from __future__ import annotations

import codecs
import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rfsoc_star.array.types import FloatArray
from rfsoc_star.errors import InputError

PathLike = str | os.PathLike[str]
MAX_TEXT_BYTES = 256 * 2**20
MAX_ENTRIES = 2**25  # frequencies × ports², which is 512 MiB of complex numbers

_HEAD_BYTES = 2**16
_BLOCK = 2**20  # characters
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def existing_file(path: PathLike) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    return path


def read_text(path: PathLike) -> str:
    """Decode UTF-8, UTF-16 or a Western code page, with any line ending."""
    return read_text_as_saved(path).rstrip(" \t\n") + "\n"


def read_text_as_saved(path: PathLike) -> str:
    """As `read_text`, but it ends in a line break only if the file does."""
    path = existing_file(path)
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is {size / 2**20:.0f} MiB; the limit is {MAX_TEXT_BYTES >> 20} MiB"
        )
    data = path.read_bytes()
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return _checked(path, text)


def read_text_in_blocks(path: PathLike) -> Iterator[str]:
    """As `read_text_as_saved`, for a file of any size. Every block but the last ends a line."""
    with existing_file(path).open("rb") as stream:
        encoding = _encoding(stream.read(_HEAD_BYTES))
    with Path(path).open(encoding=encoding, errors="replace") as stream:
        yield _checked(path, stream.read(_BLOCK) + stream.readline(MAX_TEXT_BYTES))
        while text := stream.read(_BLOCK) + stream.readline(MAX_TEXT_BYTES):
            yield _plain_lines(text)


def _checked(path: PathLike, text: str) -> str:
    text = _plain_lines(text)
    if "\x00" in text or text[:1] == "\x80":
        raise InputError(f"{path} is binary, not text (a pickle or a workbook?); export it as text")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def read_head(path: PathLike) -> str:
    """The start of a file as text, to tell its format by. Any bytes will do."""
    with existing_file(path).open("rb") as stream:
        data = stream.read(_HEAD_BYTES)
    return _plain_lines(data.decode(_encoding(data), errors="replace")).replace("\x00", "?")


def _plain_lines(text: str) -> str:
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    content = text.rstrip("\x1a\x00 \t\n")
    return content + text[len(content) :].replace("\x1a", "").replace("\x00", "")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII has a zero in every other byte.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(data) > 3 and data[offset:200:2].count(0) > 0.8 * len(data[offset:200:2]):
            return encoding
    return "utf-8"


def require_within_limits(path: PathLike, n_freq: int, n_ports: int) -> None:
    if n_freq * n_ports**2 > MAX_ENTRIES:
        raise InputError(
            f"{path} has {n_ports} ports at {n_freq} frequencies; the limit on "
            f"frequencies × ports² is {MAX_ENTRIES}"
        )


def require_hertz(path: PathLike, frequencies: FloatArray) -> FloatArray:
    """For formats that name no unit. No array works below 100 kHz, so those are GHz or MHz."""
    if not frequencies.size or not frequencies.max() >= 1e5:
        raise InputError(f"{path} needs its frequencies in hertz; they look like GHz or MHz")
    return frequencies


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is complete and on disk."""
    path = Path(path).resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device; name a file")
    scratch = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _unnamed_until_done(scratch) as draft:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"could not write {path}: {reason}") from error
    finally:
        if scratch.exists():
            scratch.unlink()


@contextmanager
def _unnamed_until_done(path: Path) -> Iterator[Path]:
    """Where Linux allows it the file has no name meanwhile, so a kill leaves nothing behind."""
    with ExitStack() as opened:
        try:
            opened.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
            opened.callback(os.close, file := os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666))
            draft = Path(f"/proc/self/fd/{file}")
            draft.open("wb").close()
        except (AttributeError, OSError):
            draft = path
        yield draft
        if draft != path:
            os.link(draft, path.name, dst_dir_fd=folder)  # with a folder, it follows /proc's link


def remove_scraps(path: PathLike) -> None:
    """Delete any scratch files that a killed `replacing` of `path` left behind."""
    path = Path(path).resolve()
    for scrap in path.parent.glob(f".{'[0-9a-f]' * 8}.{glob.escape(path.name)}"):
        scrap.unlink()


def prove_writable(path: PathLike) -> None:
    """Fail now, not after hours of measuring, if `path` cannot be written."""
    with suppress(_Abandoned), replacing(path) as scratch:
        scratch.write_bytes(b"\0")
        raise _Abandoned


class _Abandoned(Exception):
    pass


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def open_for_any_user(path: Path) -> int:
    """A lock file outlives its maker, who may be root's Jupyter or a normal user.

    Ubuntu refuses even root a plain O_CREAT on another user's file in /tmp.
    """
    with suppress(FileExistsError):
        lock = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        os.fchmod(lock, 0o666)
        return lock
    try:
        return os.open(path, os.O_RDWR | os.O_NOFOLLOW)
    except PermissionError:
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
