"""Which observations each analysis sees, and running the analyses tile by tile."""
