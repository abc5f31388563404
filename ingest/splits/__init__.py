"""Which recordings are trained on, which choose settings, and which give the final figure."""
