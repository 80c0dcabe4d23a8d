"""How results are shown: text, tables of intervals, checks and the look of plots."""
