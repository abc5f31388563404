"""Rates models on many boards."""
