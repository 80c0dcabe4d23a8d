"""Workbooks. Calamine reads the values; a module for each format finds what it passes over."""
