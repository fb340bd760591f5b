"""Models of the delay in the ionosphere, for a receiver with one band."""
