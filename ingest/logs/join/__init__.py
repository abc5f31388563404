"""Step 4: the logs of several sensors, side by side in one log."""
