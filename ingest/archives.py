"""The files of a folder, a zip or a tar, as streams. Nothing is ever unpacked to disk."""

import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path, PurePosixPath
from typing import IO

from ..core.console import progress
from ..core.errors import InputError, first_line
from ..core.files import MIB

MAX_MEMBER_BYTES = 4096 * MIB
MAX_LOADED_BYTES = 1024 * MIB  # of a member that is read whole, such as a zip in a zip
MAX_ENTRIES = 100_000
MANY_FILES, MANY_MIB = 200, 16  # from which reading shows its progress; a tar has no list of files, so its size counts
ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_DAMAGE = (OSError, EOFError, RuntimeError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)

Wanted = Callable[[PurePosixPath], bool]
Member = tuple[PurePosixPath, IO[bytes]]


def is_archive(path: Path | PurePosixPath) -> bool:
    return path.name.lower().endswith(ARCHIVES)


@contextmanager
def members(source: Path, wanted: Wanted, title: str = "") -> Iterator[Iterator[Member]]:
    """Each wanted file with its path inside `source`, open until the next is taken. A zip may wrap one more zip.

    With a `title`, many files get a progress bar.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    try:
        with closing(_members(source, wanted, title)) as found:
            yield found
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check it.") from error
        raise InputError(
            f"{source} is truncated, damaged or not a zip or tar archive ({first_line(error)}). Download it again."
        ) from error


def read_all(file: IO[bytes], name: object, limit: int = MAX_LOADED_BYTES) -> bytes:
    data = b"".join(block for _, block in zip(range(limit // MIB + 1), iter(lambda: file.read(MIB), b""), strict=False))
    if len(data) > limit:
        raise InputError(f"{name} is over the limit of {limit // MIB} MiB. Check that it is the right file.")
    return data


def read_members(source: Path, names: Collection[str]) -> dict[str, bytes]:
    """The files with these names (in lower case), in any subfolder."""
    found: dict[str, bytes] = {}
    with members(source, lambda path: path.name.lower() in names) as files:
        for path, file in files:
            data = read_all(file, path)
            if found.setdefault(path.name.lower(), data) != data:
                raise InputError(f"{source} holds two different files named {path.name}. Give the folder of one copy.")
    if missing := sorted(set(names) - set(found)):
        more = f" and {len(missing) - 1} more files" if len(missing) > 1 else ""
        raise InputError(f"{source} lacks {missing[0]}{more}. Give --source the data set's whole folder or archive.")
    return found


def folder_members(folder: Path, wanted: Wanted) -> list[Path]:
    """The wanted files below a folder; if there are none, the archives directly in it."""
    paths = []
    for count, path in enumerate(folder.rglob("*")):
        _check_count(count, folder)
        if _is_wanted(PurePosixPath(path.relative_to(folder)), wanted) and path.is_file():
            paths.append(path)
    return sorted(paths or filter(is_archive, folder.iterdir()))


def _is_wanted(path: PurePosixPath, wanted: Wanted) -> bool:
    """Never hidden files, or those that macOS adds to an archive."""
    return not any(part.startswith(".") or part == "__MACOSX" for part in path.parts if part != "..") and wanted(path)


def _progress(title: str, total: int, least: int) -> AbstractContextManager[Callable[..., None]]:
    return progress(title, total) if title and total >= least else nullcontext(lambda **_: None)


def _members(source: Path, wanted: Wanted, title: str) -> Generator[Member, None, None]:
    if source.is_dir():
        paths = folder_members(source, wanted)
        with _progress(title and f"{title} files", len(paths), MANY_FILES) as advance:
            for path in paths:
                inside = PurePosixPath(path.relative_to(source))
                yield from _members(path, wanted, title) if is_archive(path) else _plain(path, inside)
                advance()
    elif not is_archive(source) and wanted(PurePosixPath(source.name)):
        yield from _plain(source, PurePosixPath(source.name))
    else:
        with source.open("rb") as file:
            is_zip = file.read(2) == b"PK"
            file.seek(0)
            yield from _zip(file, wanted, source, title, may_nest=True) if is_zip else _tar(file, wanted, source, title)


def _plain(path: Path, inside: PurePosixPath) -> Iterator[Member]:
    _check_size(path.stat().st_size, path)
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        yield inside, file  # type: ignore[misc]


def _zip(file: IO[bytes], wanted: Wanted, source: Path, title: str, may_nest: bool) -> Iterator[Member]:
    with zipfile.ZipFile(file) as archive:
        _check_count(len(archive.infolist()), source)
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        with _progress(title and f"{title} files", len(entries), MANY_FILES) as advance:
            for member in entries:
                path = _inside(member.filename if member.flag_bits & 0x800 else _as_utf8(member.filename))
                nested = may_nest and _is_wanted(path, lambda inner: inner.suffix.lower() == ".zip")
                if nested or _is_wanted(path, wanted):
                    _check_size(member.file_size, f"{path} in {source}")
                    with archive.open(member) as content:
                        if nested:
                            yield from _zip(io.BytesIO(read_all(content, path)), wanted, source, title, may_nest=False)
                        else:
                            yield path, content
                advance()


def _tar(file: IO[bytes], wanted: Wanted, source: Path, title: str) -> Iterator[Member]:
    size, done = source.stat().st_size // MIB, 0
    with tarfile.open(fileobj=file) as archive, _progress(title and f"{title} MiB", size, MANY_MIB) as advance:
        for count, member in enumerate(archive):
            _check_count(count, source)
            _check_size(member.size, f"{member.name} in {source}")  # even one that is skipped has to be decompressed
            path = _inside(member.name)
            if member.isfile() and _is_wanted(path, wanted) and (content := archive.extractfile(member)):
                yield path, content
            advance(steps=file.tell() // MIB - done)
            done = file.tell() // MIB
        # The compression's checksum is at the very end, and tarfile stops short of it.
        archive.fileobj.read(MIB)


def _as_utf8(name: str) -> str:
    """Many tools write UTF-8 names without saying so."""
    try:
        return name.encode("cp437").decode()
    except UnicodeError:
        return name


def _inside(name: str) -> PurePosixPath:
    return PurePosixPath(*(part for part in name.replace("\\", "/").split("/") if part != ".."))


def _check_size(size: int, name: object) -> None:
    if size > MAX_MEMBER_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_MEMBER_BYTES // MIB} MiB. Split it, or check the file.")


def _check_count(count: int, source: Path) -> None:
    if count > MAX_ENTRIES:
        raise InputError(f"{source} holds over {MAX_ENTRIES:,} files. Give the data set's own folder or archive.")
