"""Positioning from code phases alone, with no time word. `gnssrx.receiver.solve_snapshots` is the way in."""
