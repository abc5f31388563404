"""The public data sets, each with its credit, its layout and its known defects."""
