"""An array in a file, decoded; and members, stacked and numbered."""
