"""Lets a file's stored voltages settle what its data leave open: the power at each bus must add up."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

from transcost.common.data_issues import IssueKind
from transcost.inputs.networks.builder import NetworkBuilder
from transcost.inputs.networks.values import Row

SHIFT_REVERSED = IssueKind(
    "network_shift_reversed", "A phase shift is read with the other sign, since only that fits the stored voltages"
)

_ENDS = ("from_bus", "to_bus")


class StoredBalance:
    def __init__(self, network: NetworkBuilder) -> None:
        self._network, self._node = network, network.nodes()
        stored = network.state.voltages.items()
        self._voltage = {self._node[id_]: cmath.rect(size, math.radians(angle)) for id_, (size, angle) in stored}
        # By node: the MVA that leave it beyond what is fed in. NaN where that is not known.
        self._excess: dict[str, complex] = defaultdict(complex)
        for id_, bus in network.buses.items():
            self._add(id_, complex(bus["shunt_mw"], -bus["shunt_mvar"]) * abs(self._at(id_)) ** 2)
        for id_, user in network.users.items():
            if user["in_service"]:
                mva = complex(*network.state.powers.get(id_, (user["p_mw"], user.get("q_mvar") or 0)))
                self._add(user["bus_id"], mva if user["kind"] == "consumer" else -mva)
        for row in (row for row in network.branches.values() if row["in_service"]):
            for end, mva in zip(_ENDS, self._ends_mva(row), strict=True):
                self._add(row[end], mva)

    def excess_mva(self, bus_id: str) -> complex:
        return self._excess[self._node[bus_id]]

    def settle_shifts(self, readings: Mapping[str, Sequence[Row]]) -> None:
        """Tools disagree on a phase shifter at a transformer's second end. `readings` are further ones, as cells."""
        for id_, row in self._network.branches.items():
            if not (row["in_service"] and row.get("shift_deg")):
                continue
            others = ({**row, "shift_deg": -row["shift_deg"], **cells} for cells in ({}, *readings.get(id_, ())))
            best = min(others, key=partial(self._left_mw, row))
            if self._left_mw(row, row) > max(1, 10 * self._left_mw(row, best)):
                for end, new, old in zip(_ENDS, self._ends_mva(best), self._ends_mva(row), strict=True):
                    self._add(row[end], new - old)
                row.update(best)
                self._network.note(SHIFT_REVERSED, "The phase shift of {ids} is reversed", id_)

    def _left_mw(self, row: Row, reading: Row) -> float:
        """What would be unbalanced at a branch's ends, if it were read another way."""
        ends = zip(_ENDS, self._ends_mva(reading), self._ends_mva(row), strict=True)
        left = [abs((self.excess_mva(row[end]) + new - old).real) for end, new, old in ends]
        return min((mw for mw in left if not math.isnan(mw)), default=0.0)

    def _add(self, bus_id: str, mva: complex) -> None:
        self._excess[self._node[bus_id]] += mva

    def _at(self, bus_id: str) -> complex:
        return self._voltage.get(self._node[bus_id], complex(math.nan))

    def _ends_mva(self, row: Row) -> tuple[complex, complex]:
        """Into each end, by the pi model behind the ratio."""

        def pair(real: str, imaginary: str) -> complex:
            return complex(row.get(real) or 0, row.get(imaginary) or 0)

        if row["kind"] == "dc_link" or not pair("r_pu", "x_pu"):
            return complex(math.nan), complex(math.nan)
        inner = self._at(row["from_bus"]) / cmath.rect(row.get("tap", 1), math.radians(row.get("shift_deg", 0)))
        end, half = self._at(row["to_bus"]), pair("g_pu", "b_pu") / 2
        series = (inner - end) / pair("r_pu", "x_pu")
        into_from = series + inner * (half + pair("g_from_pu", "b_from_pu"))
        into_to = end * (half + pair("g_to_pu", "b_to_pu")) - series
        base_mva = self._network.file_base_mva
        return inner * into_from.conjugate() * base_mva, end * into_to.conjugate() * base_mva
