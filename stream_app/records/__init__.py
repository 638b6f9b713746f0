"""What each topic holds, and its versions."""
