"""Step 2: from a table to a log, whose samples have channels, units and times."""
