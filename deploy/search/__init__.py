"""Finds the best model that a board and a budget allow."""
