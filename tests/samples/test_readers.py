import gzip
import io
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import implicitq_jax as iq
from tests.support import parse_csv, real_path, write_csv

X = np.random.default_rng(0).normal(size=(60, 3)) * [1, 1e-3, 1e4]
FRAME = pd.DataFrame(X, columns=["a", "µ", "c"])
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def _savetxt(**options):
    np.savetxt(text := io.StringIO(), X, **options)
    return text.getvalue()


FORMS = {
    "clean": CLEAN,
    "semicolons": FRAME.to_csv(index=False, sep=";", decimal=","),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n\n", 9),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "comments": "# by hand\n" + CLEAN.replace("\n", '\n# a "note, here\n', 3),
    "title": f"Run 7 of the rig,,\n\n{CLEAN}",
    "units": f"{HEADER}\n[m],kg,-\n{BODY}",
    "title and units": f"Measurements\n{HEADER}\nm,kg/s,K\n{BODY}",
    "savetxt": _savetxt(header="a µ c"),
    "savetxt with units": _savetxt(header="a µ c\nm s kg"),
    "two-level index": FRAME.set_index([np.arange(60)] * 2).to_csv(),
    "Fortran": _savetxt(header="a µ c").replace("e", "D"),
    "gzip": gzip.compress(CLEAN.encode()),
    "pandas index": FRAME.to_csv(),
    "R index": f'"a" "µ" "c"\n{FRAME.to_csv(header=False, sep=" ")}',
    "text and dates": FRAME.assign(who='Doe, "J"\nJr', day="2024-01-02").to_csv(index=False),
}


def read(content, tmp_path, **options):
    (tmp_path / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return iq.read_samples(tmp_path / "f.csv", **options)


@pytest.mark.parametrize("arrow", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_text_gives_the_clean_numbers(form, arrow, tmp_path, monkeypatch):
    if not arrow:
        monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    samples = read(FORMS[form], tmp_path)
    assert samples.names == ("a", "µ", "c") and np.array_equal(samples.values, X)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("1,2\n3,4\n", ("x1", "x2"), [[1, 2], [3, 4]]),
        ("a,b\n(1.5),2-\n3,4\n", ("a", "b"), [[-1.5, -2], [3, 4]]),
        ("a b\n953 736\n100 200\n", ("a", "b"), [[953, 736], [100, 200]]),
        ("a\n1,5\n2,25\n", ("a",), [[1.5], [2.25]]),
        ("0,1\n0.5,0.25\n", ("0", "1"), [[0.5, 0.25]]),
        ("a;b\n1.234,5;TRUE\n−2;false\n", ("a", "b"), [[1234.5, 1], [-2, 0]]),
    ],
)
def test_small_puzzles(content, names, values, tmp_path):
    samples = read(content, tmp_path)
    assert (samples.names, samples.values.tolist()) == (names, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "1,oops,3\n", "line 62, column 'µ'.*'oops'"),
        (f"{HEADER}\n1.5,oops,3.5\n{BODY}", "line 2, column 'µ'"),
        ("a\noops\n1\n2\n3\n", "line 2, column 'a'"),
        (CLEAN + "\n# note\n1,2,NA\n", "line 64, column 'c'.*--drop-missing"),
        (CLEAN + "#N/A,2,3\n", "line 62, column 'a'"),
        (CLEAN + "1,inf,3\n", "line 62.*infinite"),
        (CLEAN + "1,2", "line 62.*cut short"),
        ("k,a\nx,1\ny,2\nTotal,3\n", "summary"),
        ("a;b\n1,234;5\n2,345;6\n", "--decimal"),
        ("k,a\nx,1\ny,2\nMean,3\nSD,1\n,\n# end\n", "summary"),
        ('a,k\n1,x\n2,"approx\n3,y\n4,z\n', "line 3.*quotes"),
        (CLEAN + "#NOM?,2,3\n", "line 62, column 'a'"),
        (f"{HEADER}\nerr,err,1.0\n{BODY}", "line 2, column 'a'"),
        ('a\n1\n""\n2\n', "line 3.*empty"),
        ("a,a\n1,2\n", "several columns"),
        ("", "no samples"),
        (gzip.compress(CLEAN.encode())[:-30], "cut short"),
        (pickle.dumps(X), "pickle"),
        (bytes(range(256)), "not text"),
        (b"PAR1 and then nothing", "damaged"),
        (b"PK\x03\x04 and then nothing", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_fault_is_named(content, message, tmp_path):
    with pytest.raises(iq.InputError, match=message):
        read(content, tmp_path)


def test_the_limits_are_stated(tmp_path):
    for content in ("1," * 300_000, "1" * 2**25):
        with pytest.raises(iq.InputError, match="limit"):
            read(content, tmp_path)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read("a;b\n1,234;5\n", tmp_path, decimal=",").values.tolist() == [[1.234, 5]]
    assert read("1,2\n3,4\n", tmp_path, header=1).names == ("1", "2")
    assert (
        read("ż:b\n1:2\n".encode("cp1250"), tmp_path, encoding="cp1250", delimiter=":").names[0]
        == "ż"
    )


def test_lines_are_counted_across_chunks(tmp_path):
    with pytest.raises(iq.InputError, match="line 600002,"):
        read("a,b\n" + "0.1234567,0.7654321\n" * 600_000 + "1,\n", tmp_path)


@pytest.mark.parametrize("kind", ["npy", "npz", "parquet", "xlsx"])
def test_binary_formats(kind, tmp_path):
    path, frame = tmp_path / f"f.{kind}", FRAME.assign(who="x").set_index(np.arange(60)[::-1] ** 2)
    {
        "npy": lambda: np.save(path, X),
        "npz": lambda: np.savez(path, a=X[:, 0], rest=X[:, 1:]),
        "parquet": lambda: frame.to_parquet(path),
        "xlsx": lambda: frame.to_excel(path, startrow=2),
    }[kind]()
    assert iq.read_samples(path).values == pytest.approx(X, rel=1e-15)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(iq.InputError, match="damaged"):
        iq.read_samples(path)


def test_objects_in_numpy_files_are_not_unpickled(tmp_path):
    np.save(tmp_path / "f.npy", np.array([print], object))
    np.savez(tmp_path / "f.npz", a=np.array([print], object))
    for path in tmp_path.iterdir():
        with pytest.raises(iq.InputError):
            iq.read_samples(path)


def test_a_missing_package_names_its_extra(tmp_path, monkeypatch):
    FRAME.to_excel(tmp_path / "f.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[files\]"):
        iq.read_samples(tmp_path / "f.xlsx")


def test_cmdstan_chains():
    paths = [real_path(f"stan/logistic_output_{chain}.csv") for chain in range(1, 5)]
    expected = pd.concat(pd.read_csv(p, comment="#", dtype=str) for p in paths)
    samples = iq.read_samples(*paths)
    assert samples.names == ("beta.1", "beta.2")
    assert np.array_equal(samples.values, expected[["beta.1", "beta.2"]].map(float))
    samples = iq.read_samples(real_path("stan/multidim_vars.csv"), columns="y_rep")
    with pytest.warns(UserWarning, match="first 1 of the 60 columns"):
        rule = iq.build(samples, size=2)
    assert rule.to_dict()["y_rep"].shape == (2, 5, 4, 3)


def test_saved_warm_up_is_left_out(tmp_path):
    head = "#   num_warmup = 5\n#   save_warmup = true\n#   thin = 2\nlp__,a\n"
    samples = read(head + "0,9\n" * 3 + "# Adaptation terminated\n0,1\n0,2\n# Elapsed\n", tmp_path)
    assert iq.build(samples, size=2).indices.tolist() == [3, 4]


def test_several_files_agree_on_their_columns_in_any_order(cli):
    write_csv("1.csv", X), write_csv("2.csv", X[:, ::-1], "c,b,a"), write_csv("3.csv", X, "a,b,d")
    assert np.array_equal(iq.read_samples("1.csv", "2.csv").values, np.vstack([X, X]))
    with pytest.raises(iq.InputError, match="3.csv lacks 'c' and also has 'd'"):
        iq.read_samples("1.csv", "3.csv")


def test_dropped_rows_are_counted_and_rows_keep_their_numbers(cli, monkeypatch):
    gaps = np.where(np.arange(60)[:, None] % 7 == 0, [np.nan, 0, 0], 0) + X
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO(write_csv(Path("in.csv"), gaps).read_bytes()))
    )
    status, out, err = cli("build", "-", "--degree", 2, "--drop-missing")
    table = parse_csv(out)
    assert status == 0 and "dropped 9 of 60 rows" in err
    assert np.array_equal(table[:, 2:], gaps[table[:, 0].astype(int)])


def test_names_never_become_formulas_and_read_back_unchanged(cli):
    write_csv("in.csv", X, "=cmd(),-b,@c")
    cli("build", "in.csv", "--degree", 1, "-o", "rule.csv")
    assert Path("rule.csv").read_text().startswith("_row,_weight,'=cmd(),'-b,'@c\n")
    assert iq.read_samples("rule.csv", weights="_weight").names == ("=cmd()", "-b", "@c")
    assert cli("refine", "rule.csv", "in.csv", "--degree", 2)[0] == 0


def test_a_rule_survives_a_spreadsheet(cli):
    write_csv("in.csv", X)
    cli("build", "in.csv", "--degree", 2, "-o", "rule.csv")
    rule = pd.read_csv("rule.csv")
    saving = {"index": False, "sep": ";", "decimal": ",", "float_format": "%.5g"}
    rule.to_csv("saved.csv", **saving)
    rule[["_row", "a"]][::-1].to_csv("results.csv", **saving)
    refined = (
        cli("refine", name, "in.csv", "--degree", 4)[1] for name in ("rule.csv", "saved.csv")
    )
    assert len(set(refined)) == 1
    found = json.loads(cli("stats", "saved.csv", "results.csv", "--json")[1])
    assert found["mean"]["a"] == pytest.approx(X[:, 0].mean(), abs=1e-4)
    rule[1:].to_csv("saved.csv", **saving)
    assert "rows are missing" in cli("stats", "saved.csv", "results.csv")[2]


def test_a_comment_that_looks_like_data_draws_a_notice(tmp_path):
    with pytest.warns(UserWarning, match="line 3: it looks like data"):
        read("id,a\nx,1\n#12,2\ny,3\n", tmp_path)


def test_a_clean_file_draws_no_notice(tmp_path):
    with warnings.catch_warnings(action="error"):
        assert len(read(CLEAN, tmp_path)) == 60


def test_a_workbook_silences_only_its_own_librarys_warnings(tmp_path, monkeypatch):
    import openpyxl

    def noisy(*arguments, load=openpyxl.load_workbook, **options):
        warnings.warn_explicit("no default style", UserWarning, "x.py", 1, "openpyxl.styles")
        warnings.warn("from another thread", stacklevel=1)
        return load(*arguments, **options)

    pd.DataFrame(X, columns=list("abc")).to_excel(tmp_path / "x.xlsx", index=False)
    monkeypatch.setattr(openpyxl, "load_workbook", noisy)
    with pytest.warns(UserWarning) as notices:
        iq.read_samples(tmp_path / "x.xlsx")
    assert [str(notice.message) for notice in notices] == ["from another thread"]
