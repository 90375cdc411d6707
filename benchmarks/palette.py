"""Palette's own experiments: its examples, its random colouring instances, and quality."""

from functools import partial
from random import Random
from statistics import fmean

from support.samples import CLASSBENCH, QUICK_RULE_SETS, SETS_1K, missing_samples
from support.suite import Suite

from p4prism import load_policy
from p4prism.algorithms import colour, decompose
from p4prism.algorithms.decompose import Match, Row
from p4prism.algorithms.decompose.cut import paper_cut

SEED = 2013
FIGURE_2 = ["*010*00", "0*1***0", "*1**101", "111*1**", "11*0***", "100101*"]

suite = Suite(__file__, __doc__)


def examples():
    """The paper's worked examples."""

    def sizes(method, patterns, parts, default=0):
        table = [Row(Match.parse(pattern), at) for at, pattern in enumerate(patterns)]
        return [len(part) + default for part in method(table, parts)]

    theorem_2 = ["1" * at + "0" + "1" * (11 - at) for at in range(12)]
    return {
        "figure_2_pivot": tuple(sizes(decompose.pivot_bit, FIGURE_2, 2, default=1)),
        "figure_2_cut": tuple(sizes(decompose.cut_based, FIGURE_2, 2, default=1)),
        "theorem_2_pivot": tuple(sizes(decompose.basic_pivot_bit, theorem_2, 4)),
        "theorem_2_cut": tuple(sizes(decompose.cut_based, theorem_2, 4)),
        "ring_colours": len(colour.best_colouring([(0, 1), (1, 2), (2, 0)], 2)),
    }


def instances(count, switches, chance, shortest=None):
    """As many paths as switches; each switch joins each path by chance."""
    random = Random(SEED)
    while count:
        paths = [[s for s in range(switches) if random.random() < chance] for _ in range(switches)]
        if all(paths) and shortest in (None, min(map(len, paths))):
            count -= 1
            yield paths


def share_of_optimum():
    """The colours that each method finds, over the most that there can be."""
    cases = instances(suite.size(1000, 10), 7, 5 / 7)
    problems = [(paths, len(colour.exact_colouring(paths))) for paths in cases]
    methods = {f"{q}-greedy": partial(colour.q_greedy, q=q) for q in (1, 2, 3)}
    for name, method in (methods | {"best": colour.best_colouring}).items():
        share = fmean(len(method(paths)) / optimum for paths, optimum in problems)
        yield {"method": name, "share_of_optimum": round(share, 4)}


def mean_colours():
    """The experiment of the paper in which a switch may hold d colours."""
    problems = list(instances(suite.size(2000, 10), 10, 0.8, shortest=5))
    published = {
        (1, 1): "4.30, 4.35",
        (2, 1): "4.76",
        (3, 1): "4.76",
        (1, 2): "4.54",
        (1, 3): "4.61",
    }
    for (q, d), paper in published.items():
        greedy = fmean(len(colour.q_greedy(paths, d, q=q)) / d for paths in problems)
        best = fmean(len(colour.best_colouring(paths, d)) / d for paths in problems)
        yield {"q": q, "d": d, "paper": paper, "q_greedy": round(greedy, 2), "best": round(best, 2)}


def qualities():
    """The paper's quality of each decomposition, for 2 to 8 colours."""

    def cut_alone(table, parts):
        return paper_cut(table, parts, None, 1.05, give_up_above=len(table))

    methods = {
        "bit groups": decompose.bit_groups,
        "basic pivot": decompose.basic_pivot_bit,
        "pivot": decompose.pivot_bit,
        "paper's cut": cut_alone,
        "our cut": decompose.cut_based,
    }
    for name in suite.size(SETS_1K, QUICK_RULE_SETS):
        table = load_policy(CLASSBENCH / name).ternary_table([0])
        table = [row for row in table if row.match.mask]  # the paper sets the default rule aside
        row = {"set": name}
        for label, method in methods.items():
            counts = (2, 4, 8) if label == "bit groups" else range(2, 9)
            found = (method(table, parts) for parts in counts)
            row[label] = [
                round(decompose.quality(table, subtables), 2) if subtables else None
                for subtables in found
            ]
        yield row


@suite.part("colouring", timed=False)
def colouring():
    """What needs no rule set."""
    return {"examples": examples(), "n7": list(share_of_optimum()), "n10": list(mean_colours())}


@suite.part("quality", timed=False, needs=[missing_samples])
def quality():
    """Every decomposition on every set of 1,000 rules."""
    return list(qualities())


if __name__ == "__main__":
    suite.main()
