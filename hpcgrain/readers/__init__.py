"""Other people's files → a Sample. A reader reports what a file says, and guesses nothing."""
