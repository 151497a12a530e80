"""The mathematics, on stacks of arrays. docs/theory.md defines the symbols."""
