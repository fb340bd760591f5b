"""Plots are described once, in `plot.py`. Matplotlib draws them in `figures.py`, and a browser in `plots.js`."""
