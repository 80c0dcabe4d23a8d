"""The distribution of a measurement given its subject's effects. Each family is one file."""

from bayesmodels.growth.families import normal

FAMILIES = {"normal": normal.FAMILY}
