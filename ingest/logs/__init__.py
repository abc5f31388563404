"""Users' own recordings, as loggers and spreadsheets really save them."""
