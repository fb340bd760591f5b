"""Readers of precise products: SP3, RINEX CLK and Bias-SINEX."""
