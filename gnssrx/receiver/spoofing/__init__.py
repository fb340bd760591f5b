"""Watches for counterfeit signals. `watch.py` joins the evidence, and each other file gathers one kind."""
