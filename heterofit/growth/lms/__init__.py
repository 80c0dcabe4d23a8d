"""LMS models, in which the mean, the spread, the skew and the tails each have a formula.

They are those of Cole and Green (1992) and Rigby and Stasinopoulos (2004, 2006), and serve every
growth curve that is not the paper's: one with a family, a smooth, weights or a formula for the SD.
"""
