"""The settings of the user's filter, and how they are read from options and attributes."""
