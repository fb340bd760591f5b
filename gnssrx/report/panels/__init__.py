"""What each plot contains. The report, the live page and the `plot_` functions all draw these."""
