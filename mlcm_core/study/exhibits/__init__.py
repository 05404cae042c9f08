"""Plots, tables and the site. `mlcm_core.study` has the public names."""
