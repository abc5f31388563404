"""Rates models on many boards."""

from .comparing import compare

__all__ = ["compare"]
