"""Cutting a run into its cycles."""
