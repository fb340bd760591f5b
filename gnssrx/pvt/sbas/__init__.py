"""SBAS corrections in single-point fixes: which to take, how they join the model, and what to tell of it."""
