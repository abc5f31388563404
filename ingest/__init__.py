"""Reads logs and data sets, and splits them for training and testing."""
