"""Files as people really save them, read in bounded memory."""
