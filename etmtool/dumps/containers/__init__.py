"""Readers of the file types that hold arrays or text, whichever system wrote the file."""
