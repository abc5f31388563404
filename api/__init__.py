"""Gaitway."""
