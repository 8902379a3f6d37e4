"""Damaged files give tables or a clear error, and nothing else."""

import random
import re

import pytest

from tests.inputs.networks.samples import CASE_DGS, CASE_M, CASE_RAW, read_text
from tests.inputs.networks.test_raw import as_version_35, old_version
from transcost.common.problems import InputError

ARITHMETIC = """define_constants;
k = mpc.bus(1, BASE_KV)^2 / 4;
if k > 1
    mpc.bus(2:end, [PD QD]) = ones(3, 2) * sqrt(k);
end
"""
SEEDS = {
    "case.m": CASE_M[: CASE_M.index("mpc.gencost")] + ARITHMETIC,
    "33.raw": CASE_RAW,
    "35.raw": as_version_35(),
    "23.raw": old_version(23),
    "case.dgs": CASE_DGS,
}
ODD = (
    "",
    "0",
    "-1",
    "1e308",
    "1e9",
    "0.5",
    "nan",
    "'",
    '"',
    ",",
    ";",
    "\n",
    "(",
    ")",
    "[",
    "]",
    ":",
    "=",
    "/",
    "end",
    "é",
)


def damaged(text, chance):
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(pieces))
        pieces[at : at + chance.choice((0, 1, 1, 1, 9))] = [chance.choice([*ODD, chance.choice(pieces)])]
    return "".join(pieces)


@pytest.mark.parametrize("name", SEEDS)
def test_only_clear_errors_come_out(tmp_path, name):
    pytest.importorskip("pypowsybl")
    chance, refused = random.Random(name), 0
    for _ in range(200 if name.endswith(".m") else 30):
        try:
            read_text(tmp_path, name, damaged(SEEDS[name], chance))
        except InputError as error:
            refused += 1
            assert error.__cause__ is None, "the parser tripped, and only the last resort caught it"
            assert "Parsing error" not in str(error)
    assert refused
