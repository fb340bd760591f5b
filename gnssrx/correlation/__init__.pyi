from .open_loop import correlate_periods as correlate_periods
