"""The command line. It imports a stage only when that runs, so that --help is quick."""

from .app import main

__all__ = ["main"]
