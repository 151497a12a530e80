"""The mathematics, on stacks of B analyses. docs/theory.md defines the symbols."""
