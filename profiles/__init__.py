"""Boards, cores and budgets."""
