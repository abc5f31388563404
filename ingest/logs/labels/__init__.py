"""Step 3: labels and people for a log, from its path or from a file of ranges."""
