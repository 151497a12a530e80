"""The cycles that a checkup remembers: a `Record` of each, in memory or in a file."""
