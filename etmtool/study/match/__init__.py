"""What the filter stored, beside what a scheme predicts."""
