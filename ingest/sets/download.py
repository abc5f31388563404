"""Public data sets, fetched once into the user's cache."""

import http.client
import os
import tarfile
import urllib.request
import zipfile
from pathlib import Path

import platformdirs

from ...core.console import note
from ...core.errors import InputError, first_line
from ...core.files import MIB, file_digest, staging_folder

MAX_DOWNLOAD_BYTES = 2048 * MIB


def cache_folder() -> Path:
    return Path(os.environ.get("GAITWAY_CACHE") or platformdirs.user_cache_path("gaitway"))


def cached_archive(url: str, name: str, sha256: str = "") -> Path:
    """The cached copy of a zip or a tar file. It gets its name only if it is whole, and has this checksum."""
    target = cache_folder() / name
    if target.exists():
        return target
    note(f"Downloading {url} to {target}")
    try:
        with staging_folder(target.parent) as staging:
            partial = staging / name
            with urllib.request.urlopen(url, timeout=30) as reply, partial.open("wb") as file:
                while block := reply.read(MIB):
                    file.write(block)
                    if file.tell() > MAX_DOWNLOAD_BYTES:
                        raise OSError(f"it is over {MAX_DOWNLOAD_BYTES // MIB} MiB")
                promised = int(reply.headers.get("Content-Length") or file.tell())
            if partial.stat().st_size != promised or not (
                zipfile.is_zipfile(partial) if name.endswith(".zip") else _is_whole_tar(partial)
            ):
                raise OSError("the reply is not a whole archive")
            if sha256 and file_digest(partial) != sha256:
                raise OSError("its SHA-256 checksum is not that of the published archive")
            partial.replace(target)
    except (OSError, http.client.HTTPException) as error:
        raise InputError(
            f"Cannot download {url}: {first_line(error)}. Fetch it another way, and pass it with --source."
        ) from error
    return target


def _is_whole_tar(path: Path) -> bool:
    try:
        with tarfile.open(path) as archive:
            return bool(archive.getmembers())
    except (tarfile.TarError, EOFError):
        return False
