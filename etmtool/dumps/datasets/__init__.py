"""Decode the arrays in a file, and stack and number the members of an ensemble."""
