"""The command line: flags in, tables and exit statuses out. The public API does the work."""

from .app import main

__all__ = ["main"]
