from pathlib import Path

from tests.commands.interface import interface


def test_no_released_name_flag_setting_or_view_column_is_gone():
    released = (Path(__file__).parent / "released-interface.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > 800
    assert sorted(set(released) - set(interface())) == []
