"""One module for each kind of file, and the guesses that text files need."""
