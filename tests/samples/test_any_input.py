"""Whatever a file holds, reading it ends in samples or an `InputError`."""

import gzip
import io
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import implicitq_jax as iq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
many = settings(max_examples=int(os.environ.get("READER_EXAMPLES", 200)))

NUMBERS = ["0", "1", "2", "-3", "0.5", "1,5", "1e3", "1D-2", "99", "(2)", "-1e30", "1e308", "1e999"]
ODD = [
    "",
    " ",
    "NA",
    "-inf",
    "MM",
    "base",
    "true",
    '"',
    '""',
    "#",
    "%",
    "²",
    "٣",
    "[m]",
    "\x0c",
    "{",
]
TOPS = [
    "",
    "a,b,c",
    "#a,b,c\n#m,s,s",
    "sep=;",
    "7,X,1.5,2,3\na,b,c",
    "weight,minuslogpost,a,minuslogprior,chi2",
    "weight,logl,a",
    ",,a,logL_birth\nlabels,,a,b\n,weights,,",
    ",a,logL_birth\nlabels,a,b",
    "a,.chain,.log_weight",
    "a,logL,logL_birth",
    "# method = variational\nlp__,log_g__,a",
    "# save_warmup = 1\n# num_warmup = 2\n# thin = 0\naccept_stat__,a",
    "Sample,posterior,a",
    "[ID: 1]\nGen,LnL,a",
    "%mcmc_id,interface,a",
    "real_name,a",
    "chain,draw,a",
]
SIDES = {
    "run.paramnames": ["a\nb*\n", "a\na\n", "*\n", "", "\0"],
    "run_index.txt": ["a 1 2\nb 3 4\n", "a 1 3\n", "a 1 999999999999\n", "a 2 1\n"],
    "log.param": ["data.parameters['a'] = [0, 0, 0, 1, x, 'cosmo']\n", "data.parameters['"],
}
OPTIONS = {
    "columns": st.sampled_from(["a", [0], ["x1", "a"], ["weight"], []]),
    "log_weights": st.sampled_from(["a", "x1", "weight"]),
    "drop_missing": st.booleans(),
    "missing": st.sampled_from([99, "MM", ["", 0], {"a": 1}]),
    "burn_in": st.sampled_from([1, 0.5]),
    "header": st.integers(0, 4),
    "delimiter": st.sampled_from(", ;"),
    "decimal": st.sampled_from(".,"),
    "plain": st.booleans(),
}
some_options = st.lists(st.sampled_from(sorted(OPTIONS)), max_size=3, unique=True).flatmap(
    lambda names: st.fixed_dictionaries({name: OPTIONS[name] for name in names})
)


@st.composite
def tables(draw):
    top = draw(st.sampled_from(TOPS))
    width = top.rpartition("\n")[2].count(",") + 1 if top else draw(st.integers(1, 5))
    row = st.lists(st.sampled_from(NUMBERS[:5] * 3 + NUMBERS), min_size=width, max_size=width)
    lines = [",".join(cells) for cells in draw(st.lists(row, max_size=12))]
    lines = top.splitlines() + lines
    odd = st.lists(st.sampled_from(ODD + NUMBERS), max_size=width + 1).map(",".join)
    for place, line in draw(st.lists(st.tuples(st.integers(0, len(lines)), odd), max_size=3)):
        lines.insert(place, line)
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    return text.replace(",", draw(st.sampled_from(",,; \t")))


def check(path, content, **options):
    Path(path).write_bytes(content)
    try:
        samples = iq.read_samples(path, **options)
    except iq.InputError:
        return
    assert samples.values.size and np.isfinite(samples.values).all()
    assert samples.values.shape[1] == len(set(samples.names))
    assert samples.weights is None or (samples.weights >= 0).all()


@many
@given(
    tables(),
    st.sampled_from(["f.csv", "run_1.txt", "run_chain1.txt", "r__1.txt"]),
    some_options,
    st.data(),
)
def test_any_text(text, path, options, data):
    for side, contents in SIDES.items():
        Path(side).write_text(data.draw(st.sampled_from(contents)))
    check(path, text.encode(data.draw(st.sampled_from(["utf-8", "utf-16"]))), **options)


def _binary_files():
    x = np.arange(24.0).reshape(4, 3, 2)
    np.save(array := io.BytesIO(), x[0])
    np.savez(archive := io.BytesIO(), chain=x, log_prob=x[..., 0])
    text = b"a,b\n1,2\n3,4\n"
    return [array.getvalue(), archive.getvalue(), gzip.compress(text, mtime=0), text, b"\x89HDF"]


@many
@given(
    st.sampled_from(_binary_files()), st.integers(0, 999), st.integers(0, 9), st.binary(max_size=9)
)
def test_any_damage(content, place, length, inserted):
    place %= len(content) + 1
    check("f", content[:place] + inserted + content[place + length :])


values = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=8,
)


@many
@given(values)
def test_any_json(content):
    check("f.json", json.dumps({"posterior": {"__dataframe__": True, "content": content}}).encode())
