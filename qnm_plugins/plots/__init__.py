"""Figures for the command line and the reports."""
