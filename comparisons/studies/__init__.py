"""Validation studies: simulate, analyse, record and summarise."""
