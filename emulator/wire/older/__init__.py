"""Protocol versions 1 and 2: their frames, and the translation to and from batches."""
