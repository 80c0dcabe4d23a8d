"""The command, with cheap pictures and no warming up. Its workers import this as their main."""

from comparisons.cli import main
from comparisons.cli.app import fitting
from tests import lighter

fitting.WARM_UPS = ()
lighter.rough_pictures(setattr)
lighter.one_plot(setattr)

if __name__ == "__main__":
    main()
