"""What precise products hold: tables of orbits and of clocks, signal biases, and where they came from."""
