"""Which observations are used, and the doubts about them."""
