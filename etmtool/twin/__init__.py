"""Synthetic dumps and experiments."""
