"""Reading files within limits, and writing them so that an interruption loses nothing."""

import errno
import fcntl
import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from .errors import InputError

MIB = 1 << 20
_STAGING_PREFIX = ".partial-"
# Unicode, and the code pages in which Windows saves text. Rarer encodings would only cause wrong guesses.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5"),
)
_WORDS_ONLY = bytes.maketrans(bytes(range(64)), b" " * 64)  # blanks out digits and punctuation


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > limit:
                raise InputError(f"{path} is over the limit of {limit // MIB} MiB. Check that it is the right file.")
            return file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def text_encoding(data: bytes, code_page: str | None = None, among: tuple[str, ...] = _ENCODINGS) -> str:
    """The likeliest codec. The detector sees only words that are not ASCII, once each, as the rest would drown them.

    `code_page` is the user's word for text that is not Unicode.
    """
    sample = data[:1024]
    if b"\0" not in sample:  # UTF-16 is known by where its zeros lie, so it stays whole
        words = () if data.isascii() else dict.fromkeys(data.translate(_WORDS_ONLY).split())
        sample = b" ".join(word for word in words if not word.isascii())
    found = _detect(sample, among)
    return code_page if code_page and "utf" not in found.lower() else found


@lru_cache(maxsize=16)  # the files of a folder mostly have the same words
def _detect(sample: bytes, among: tuple[str, ...]) -> str:
    import chardet

    return chardet.detect(sample, include_encodings=among, prefer_superset=True)["encoding"] or "utf-8"


def decode(data: bytes, code_page: str | None = None) -> str:
    """Text as an editor saved it, with `\\n` for every line end."""
    return data.decode(text_encoding(data, code_page), "replace").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        values = json.loads(read_bytes(path, 64 * MIB))
    except (InputError, ValueError, RecursionError):
        return {}
    return values if isinstance(values, dict) else {}


def digest(*parts: object) -> str:
    """SHA-256 of bytes and of anything that JSON can hold."""
    total = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True, default=str).encode()
        total.update(len(data).to_bytes(8, "little") + data)
    return total.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_files(folder: Path, files: Mapping[str, bytes | str | None]) -> None:
    """Write every file or none. Names are relative to `folder`; None deletes a file."""
    write_in_order(folder, list(files.items()))


def write_in_order(folder: Path, steps: Sequence[tuple[str, bytes | str | None]]) -> None:
    """All content is on the disk before the first name changes. Only `kill -9` can stop it between two steps."""
    try:
        with staging_folder(folder) as staging:
            for index, (name, content) in enumerate(steps):
                if content is not None:
                    (staging / str(index)).write_bytes(content.encode() if isinstance(content, str) else content)
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with _uninterrupted():
                for index, (name, content) in enumerate(steps):
                    if content is None:
                        (folder / name).unlink(missing_ok=True)
                    else:
                        (staging / str(index)).replace(folder / name)
    except OSError as error:
        step = "Make room, or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose"
        raise InputError(f"Cannot write to {folder}: {error.strerror}. {step} another folder with --out.") from error


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """A temporary folder inside `folder`. It is locked while in use, which tells it from those of killed processes."""
    folder.mkdir(parents=True, exist_ok=True)
    for other in folder.glob(f"{_STAGING_PREFIX}*"):
        with suppress(OSError), opened_folder(other) as handle:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(other)
    while True:  # another process may remove the new folder before it is locked
        staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=folder))
        with ExitStack() as stack:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(stack.enter_context(opened_folder(staging)), fcntl.LOCK_EX)
            if staging.exists():
                stack.callback(shutil.rmtree, staging, ignore_errors=True)
                yield staging
                return


@contextmanager
def opened_folder(path: Path) -> Iterator[int]:
    """A handle to lock the folder by. The lock ends with the block, or with the process."""
    handle = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield handle
    finally:
        os.close(handle)


def check_writable(folder: Path) -> None:
    """For work that takes long: fails now if its result could not be written. It makes no folder."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write to {folder}: {nearest} is not a folder that you can write to. Choose another with --out."
        )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = [signal.signal(stop, lambda number, _: pending.append(number)) for stop in stops]
    try:
        yield
    finally:
        for stop, handler in zip(stops, handlers, strict=True):
            signal.signal(stop, handler)
        if pending:
            signal.raise_signal(pending[0])
