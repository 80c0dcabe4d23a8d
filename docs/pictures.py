"""Draw the README's pictures: the main plot of each of its three commands, made small."""

from pathlib import Path

from matplotlib.figure import Figure

import bayesmodels
import comparisons
import frequentist
from heterofit import datasets


def save(figure: Figure, name: str, title: str) -> None:
    figure.set_size_inches(4.0, 3.5)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=12)
    figure.savefig(Path(__file__).parent / "images" / f"{name}.png", dpi=150)


if __name__ == "__main__":
    labs = frequentist.ring_test(datasets.coop(), "Conc", "Lab", "Spc", "Bat").best
    both = comparisons.compare(labs, bayesmodels.fit(labs.model)).plot()
    for text in both.legends[0].get_texts():
        text.set_text(text.get_text().split()[0].capitalize())
    save(both, "labs", "Each lab's repeatability")
    chart = frequentist.reference_chart(datasets.gagurine(), "GAG", "Age").best
    save(chart.plot(), "chart", "Centiles of GAG in urine")
    classes = frequentist.latent_classes(datasets.bfi(), "E1:N5", range(2, 5)).best
    save(classes.plot("heatmap"), "survey", "Each cluster's mean answers")
