"""The newest model of a run folder, as WebAssembly."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...compile.graph_file import GRAPH_FILE
from ...core.console import note, warn
from ...core.errors import GaitwayError, InputError
from ...core.files import digest
from ...core.model_file import MODEL_FILE
from ...webapp.description import warnings
from ..export.formats import web_model
from ..folder.run_folder import LESSON_FILE, RECORD_FILE, RunFolder
from ..folder.stamps import STAMPS

_MODEL_FILES = (MODEL_FILE, GRAPH_FILE, RECORD_FILE, LESSON_FILE)

Marks = dict[str, tuple[int, int, int]]


@dataclass(frozen=True)
class Offer:
    wasm: bytes | None = None
    id: str | None = None
    problem: str | None = None  # why the folder's present model is not the one on offer


class WatchedModel:
    """A model that is there at the start must be sound. Later, the last sound one stays on offer."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is no run folder. Make one of it with `gaitway compile`.")
        self.run, self.offer = RunFolder(folder), Offer()
        self._built = self._seen = self._marks()
        self._build()

    def refresh(self) -> None:
        """Builds the model again once its files have changed, and have then rested from one call to the next."""
        before, self._seen = self._seen, self._marks()
        watched = (*_MODEL_FILES, STAMPS) if self.offer.problem else _MODEL_FILES
        if before != self._seen or all(self._seen.get(name) == self._built.get(name) for name in watched):
            return
        self._built = self._seen
        try:
            self._build()
        except (GaitwayError, OSError) as error:
            self.offer = replace(self.offer, problem=str(error))
            warn([str(error)])

    def _build(self) -> None:
        if not self.run.is_run:
            return
        wasm, description = web_model(self.run)
        before, self.offer = self.offer, Offer(wasm, digest(wasm)[:16])
        if self.offer.id != before.id:
            note(f"The app has the {'new ' * bool(before.id)}model of {self.run.path}.")
            warn(warnings(description))

    def _marks(self) -> Marks:
        marks = {}
        for name in (*_MODEL_FILES, STAMPS):
            with suppress(OSError):
                facts = (self.run.path / name).stat()
                marks[name] = (facts.st_ino, facts.st_mtime_ns, facts.st_size)
        return marks
