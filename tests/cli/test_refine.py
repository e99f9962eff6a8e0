from pathlib import Path

import numpy as np

from benchmarks.yardstick import moment_error
from tests.support import parse_csv, write_csv


def test_old_nodes_come_first_and_new_ones_are_marked(cli, rng):
    samples = rng.random((500, 3))
    write_csv("in.csv", samples)
    cli("build", "in.csv", "--degree", 1, "-o", "1.csv")
    cli("refine", "1.csv", "in.csv", "--degree", 2, "-o", "2.csv")
    status, out, err = cli("refine", "2.csv", "in.csv", "--degree", 4)
    old, table = parse_csv(Path("2.csv").read_text()), parse_csv(out)
    assert status == 0 and out.startswith("_row,_weight,_new,a,b,c\n") and "25 new" in err
    assert table[:, 2].tolist() == [0] * 10 + [1] * 25
    assert np.array_equal(table[:10, 3:], old[:, 3:])
    assert np.array_equal(table[:, 3:], samples[table[:, 0].astype(int)])
    assert moment_error(table[:, 3:], table[:, 1], samples, 4) < 1e-10


def test_any_table_of_points_is_a_start(cli, rng):
    write_csv("in.csv", rng.random((500, 3)))
    write_csv("runs.csv", [[0.3, 0.1, 0.2]], "c,a,b")
    table = parse_csv(cli("refine", "runs.csv", "in.csv", "--degree", 2, "--exclude", "1,2")[1])
    assert table[0, 0] == -1 and table[0, 3:].tolist() == [0.1, 0.2, 0.3]


def test_old_nodes_stay_when_whole_numbers_come_in_another_order(cli, rng):
    samples = rng.integers(3, size=(500, 3))
    write_csv("1.csv", samples), write_csv("2.csv", rng.permutation(samples))
    cli("build", "1.csv", "--degree", 2, "-o", "rule.csv")
    table = parse_csv(cli("refine", "rule.csv", "2.csv", "--degree", 2)[1])
    assert np.array_equal(table[:, 3:], parse_csv(Path("rule.csv").read_text())[:, 2:])


def test_old_nodes_keep_their_rows_among_repeated_samples(cli, rng):
    write_csv("in.csv", np.repeat(rng.random((200, 3)), 4, axis=0))
    cli("build", "in.csv", "--degree", 2, "-o", "rule.csv")
    rows = parse_csv(Path("rule.csv").read_text())[:, 0].astype(int)
    table = parse_csv(cli("refine", "rule.csv", "in.csv", "--degree", 2, "--exclude", rows[3])[1])
    assert table[:10, 0].tolist() == rows.tolist() and table[3, 1] == 0
