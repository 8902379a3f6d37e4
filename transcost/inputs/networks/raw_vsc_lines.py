"""The schedule and losses of a RAW file's VSC lines.

pypowsybl takes DCSET as what the rectifier draws, whichever converter gives it and whatever its sign.
"""

from transcost.common.problems import InputError, Problem
from transcost.inputs.networks.builder import Row
from transcost.inputs.networks.raw_sections import Line, Record

_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_TYPE, _DCSET = 1, 3
_ROUNDS = 20  # losses are a few percent, so each round gains more than a digit


def settle_vsc_line(record: Record) -> Row:
    """The link's columns. Rewrites the record with its rectifier first, holding the power that it draws."""
    line, *converters = record
    by_type = {int(converter.number(_TYPE)): converter for converter in converters}
    if by_type.keys() != {_HOLDS_VOLTAGE, _HOLDS_POWER} or by_type[_HOLDS_VOLTAGE].number(_DCSET) <= 0:
        if line.number(1, 1) and 0 not in by_type:
            cause = f"the VSC line {line.text(0)} needs one converter that holds kV and one that holds MW"
            raise InputError(Problem(cause, "Correct their TYPE and DCSET", row=line.row))
        line.set(1, "0")
        return {}
    holder, scheduler = by_type[_HOLDS_VOLTAGE], by_type[_HOLDS_POWER]
    kv, fed_in_mw = holder.number(_DCSET), scheduler.number(_DCSET)

    # The current flows towards the scheduled converter, whose DC voltage is the held one less R·I.
    ka = 0.0
    for _ in range(_ROUNDS):
        ka = (fed_in_mw + _loss_mw(scheduler, ka)) / (kv - line.number(2) * ka)
    loss_mw = _loss_mw(holder, ka) + _loss_mw(scheduler, ka) + line.number(2) * ka**2
    fixed_mw = _loss_mw(holder, 0) + _loss_mw(scheduler, 0)
    sent_mw = fed_in_mw + loss_mw if fed_in_mw >= 0 else -fed_in_mw

    record[1:] = rectifier, inverter = (holder, scheduler) if fed_in_mw >= 0 else (scheduler, holder)
    for converter, kind, setting in ((rectifier, _HOLDS_POWER, -sent_mw), (inverter, _HOLDS_VOLTAGE, kv)):
        converter.set(_TYPE, str(kind))
        converter.set(_DCSET, str(setting))
    share = (loss_mw - fixed_mw) / sent_mw if sent_mw else 0.0
    return {"flow_mw": sent_mw, "loss_mw": fixed_mw, "loss_share": share}


def _loss_mw(converter: Line, ka: float) -> float:
    """max(ALOSS + BLOSS × amperes, MINLOSS), all in kW."""
    return max(converter.number(5) + converter.number(6) * abs(ka) * 1000, converter.number(7)) / 1000
