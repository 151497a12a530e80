"""Assemble one cycle from many files."""
