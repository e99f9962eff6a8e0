"""How many runs `optimize_design` needs, and whether its answers hold."""

from ..harness import machine
from ..headlines import publish
from ..kept import kept, options_of
from .problems import BEYOND, DAKOTA, HELD_OUT, TUNED_ON
from .tables import dakota_table, fewest_table, trust_table
from .truth import best_objective

TABLES = {"dakota": dakota_table, "fewest design runs": fewest_table, "design trust": trust_table}


def main() -> None:
    options = options_of(__doc__, seeds=10)
    print(machine("scipy"))
    for problem in DAKOTA + TUNED_ON + HELD_OUT + BEYOND:
        kept(options.keep, best_objective, problem)
    for name, make in TABLES.items():
        publish(name, make(options.seeds, options.keep))


if __name__ == "__main__":
    main()
