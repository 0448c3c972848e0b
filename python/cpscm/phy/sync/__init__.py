"""Finding the slots in a stream of samples."""
