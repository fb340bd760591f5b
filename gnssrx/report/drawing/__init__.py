"""Plots are described once, in `plot.py`. Matplotlib draws them in `still.py`, and a browser in `plots.js`."""
