"""One cycle from many files."""
