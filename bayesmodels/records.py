"""What the sampler is asked, what every part's engine returns, and how that is saved."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

from bayesmodels.draws import Draws
from bayesmodels.prior_distributions import Prior, Priors
from heterofit.errors import check_count, tail_probability
from heterofit.numerics.arrays import freeze
from heterofit.storage import Fields, Stored


class Settings(TypedDict):
    """The arguments of ``fit`` that repeat the run."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int


@dataclass(frozen=True)
class Sampler:
    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int
    open_ended: bool = False
    """Whether the chains stop when the diagnostics pass, between ``fewest`` and ``most`` draws."""

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 10)
        check_count("tune", self.tune, 50)
        check_count("chains", self.chains)
        check_count("seed", self.seed, 0)
        tail_probability(self.target_accept, "target_accept")

    @property
    def fewest(self) -> int:
        return self.draws // 2 if self.open_ended else self.draws

    @property
    def most(self) -> int:
        return 3 * self.draws if self.open_ended else self.draws

    def settings(self) -> Settings:
        return Settings(
            draws=self.draws,
            tune=self.tune,
            chains=self.chains,
            target_accept=self.target_accept,
            seed=self.seed,
        )


class Circumstances(TypedDict):
    """The keyword arguments of a sample."""

    open_ended: bool
    own: Draws | None
    log_priors: Draws


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws from a posterior, in the user's units."""

    settings: Settings
    priors: Priors
    draws: Draws
    stats: Draws
    reruns: int
    """How many runs before this one did not converge."""
    open_ended: bool = field(default=False, kw_only=True)
    """Whether the diagnostics chose the number of draws."""
    own: Draws | None = field(default=None, kw_only=True)
    """If the user changed the PyMC model, the draws of the variables that they added."""
    log_priors: Draws = field(default_factory=dict, kw_only=True)
    """By the prior's name, less a constant. Files from earlier versions have none."""

    def __post_init__(self) -> None:
        freeze(vars(self))

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.stats["lp"].shape

    @property
    def size(self) -> int:
        return self.stats["lp"].size


def write_common(sample: Sample) -> Stored:
    priors = {
        name: Fields(
            family=p.family, parameters=p.parameters, about=p.about, overridden=p.overridden
        )
        for name, p in sample.priors.items()
    }
    stored: Stored = {
        "settings": sample.settings,
        "priors": priors,
        "draws": sample.draws,
        "stats": sample.stats,
        "reruns": sample.reruns,
    }
    if sample.open_ended:
        stored["open_ended"] = True
    if sample.own is not None:
        stored["own"] = sample.own
    if sample.log_priors:
        stored["log_priors"] = sample.log_priors
    return stored


def read_common(stored: Stored) -> tuple[Any, Priors, Draws, Draws, int]:
    """The first arguments of any part's sample."""
    priors = {
        name: Prior(p["family"], p["parameters"], p["about"], p["overridden"])
        for name, p in stored["priors"].items()
    }
    return stored["settings"], Priors(priors), stored["draws"], stored["stats"], stored["reruns"]


def read_circumstances(stored: Stored) -> Circumstances:
    return {
        "open_ended": stored.get("open_ended", False),
        "own": stored.get("own"),
        "log_priors": stored.get("log_priors", {}),
    }
