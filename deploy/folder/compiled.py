"""A run folder once it is compiled."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...compile.graph_file import GRAPH_FILE, load_source
from ...compile.sources import Source
from .choices import Choices
from .run_folder import RunFolder


@dataclass(frozen=True)
class Compiled:
    folder: Path
    choices: Choices
    summary: dict[str, Any]

    @cached_property
    def model(self) -> Source:
        """The stored graph, which every other file was written from. Its signal lists the taught classes too."""
        return load_source(self.folder / GRAPH_FILE).as_taught()

    def sources(self, subfolder: str = "c") -> dict[str, bytes]:
        names = (name for name in self.summary["files"] if name.startswith(f"{subfolder}/"))
        return {Path(name).name: RunFolder(self.folder).read(name) for name in names}
