"""Internal. From what the user wrote (flags, study files, tables) to a problem in SI."""
