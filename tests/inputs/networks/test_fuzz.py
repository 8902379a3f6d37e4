"""Damaged files give tables or a clear error, and nothing else."""

import io
import random
import re
import zipfile

import pytest

from tests.inputs.networks.samples import CASE_DGS, CASE_M, CASE_RAW, read_text
from tests.inputs.networks.test_made_up import FOLDER
from tests.inputs.networks.test_pypsa import TABLES, as_csv, as_netcdf
from tests.inputs.networks.test_raw import as_version_35, old_version
from transcost.common.problems import InputError
from transcost.inputs.networks.read import read_network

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


ROUNDS = 60


def is_refused_clearly(path):
    try:
        read_network(path, 100)
    except InputError as error:
        assert error.__cause__ is None, "the reader tripped, and only the last resort caught it"
        return True
    return False


def with_bytes_damaged(content, chance):
    if chance.random() < 0.2:
        return content[: chance.randrange(4, len(content))]
    content = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        content[chance.randrange(4, len(content))] = chance.randrange(256)
    return bytes(content)


def test_damaged_pypsa_folders(tmp_path):
    own = {
        "name": ["t"],
        "bus0": ["a"],
        "bus1": ["b"],
        "x": [0.1],
        "s_nom": [200],
        "tap_ratio": [1.05],
        "tap_side": [1],
    }
    model = as_csv(tmp_path / "model", {**TABLES, "transformers": own}, count=3)
    chance, refused = random.Random(1), 0
    for _ in range(ROUNDS):
        file = chance.choice(sorted(model.iterdir()))
        text = file.read_text("utf-8")
        file.write_text(damaged(text, chance), "utf-8")
        refused += is_refused_clearly(model)
        file.write_text(text, "utf-8")
    assert refused


def test_netcdf_files_cut_short(tmp_path):
    path = as_netcdf(tmp_path / "model.nc")
    content = path.read_bytes()
    for size in range(8, len(content), len(content) // 20):
        path.write_bytes(content[:size])
        assert is_refused_clearly(path)


@pytest.mark.parametrize("layer", ["outer zip", "inner zip", "xml"])
def test_damaged_cgmes_packing(tmp_path, layer):
    pytest.importorskip("pypowsybl")
    profiles = {path.name: path.read_bytes() for path in sorted((FOLDER / "cgmes-loose-files").iterdir())}
    chance, refused = random.Random(layer), 0
    for _ in range(ROUNDS // 3):
        name, files = chance.choice(list(profiles)), dict(profiles)
        if layer == "xml":
            files[name] = damaged(files[name].decode(), chance).encode()
        inner = packed({name: files.pop(name)})
        outer = packed({**files, "inner.zip": with_bytes_damaged(inner, chance) if layer == "inner zip" else inner})
        (tmp_path / "case.zip").write_bytes(with_bytes_damaged(outer, chance) if layer == "outer zip" else outer)
        refused += is_refused_clearly(tmp_path / "case.zip")
    assert refused


def packed(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


@pytest.mark.parametrize(
    "code",
    [
        "mpc.more = zeros(20000000, 1);",
        "mpc.more = ones(1, 0) + zeros(400000, 1); mpc.most = mpc.more;",
        "a = ones(400000, 1);" + "".join(f"mpc.copy{count} = a;" for count in range(100)),
        "a = ones(1, 400000);" + "if a, end\n" * 500,
        "a = ones(1, 400000);" + "b = a([], :);" * 500,
        "a = ones(1, 400000); b = [" + "a " * 100 + "];",
        "if 0\n" + "else " * 2000 + "a = 1\nend",
    ],
    ids=["large", "empty", "copies", "conditions", "indices", "joined", "elses"],
)
def test_a_short_m_file_cannot_ask_for_much(tmp_path, code):
    with pytest.raises(InputError, match=r"more numbers than any case|out of place"):
        read_text(tmp_path, "case.m", SEEDS["case.m"] + code)
