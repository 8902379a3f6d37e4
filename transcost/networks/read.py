"""Reads a network file of any supported kind."""

from dataclasses import replace
from pathlib import Path

from transcost.networks.quiet import quietly
from transcost.networks.tables import NetworkTables
from transcost.problems import InputError


def read_network(path: Path, base_mva: float) -> NetworkTables:
    """The file's grid, with per-unit values on `base_mva`."""
    from transcost.networks.from_pandapower import convert_net

    try:
        with quietly("pandapower"):
            import pandapower

            return convert_net(pandapower.from_json(str(path)), base_mva)
    except InputError as error:
        raise InputError(replace(problem, file=path.name) for problem in error.problems) from None
