"""Namelists, read as a Fortran program reads them."""

import pytest

from etmtool.dumps.containers.namelist import Namelist
from etmtool.dumps.containers.text import text_in
from etmtool.errors import InputError

WRITTEN_BY_HAND = """R&D costs $5, and it's
&tools_nml is what this file is for.
&broken_nml  name = 'never closed
 &TOOLS_nml  ! it's a comment / with a slash
   Cutoff = 1, cutoff = 2.5d-1,
   off = .false.., on = T
   flavor(2) = 4
   lengths = 2*0.5, , 3e2
   files = 'a/b.nc  ', "it's"
   unread = $NX
 /
&tools_nml cutoff = 9 /
"""


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_file_written_by_hand(tmp_path, encoding, line_end):
    (path := tmp_path / "input.nml").write_text(WRITTEN_BY_HAND, encoding, newline=line_end)
    namelist = Namelist(text_in(str(path)))
    group = namelist.group("tools_nml")
    assert group.number("cutoff") == 0.25
    assert (group.logical("off", True), group.logical("on", False)) == (False, True)
    assert group.integers("flavor", (0, 0, 7)) == [0, 4, 7]
    assert group.numbers("lengths", (1, 1, 1)) == [0.5, 0.5, 1, 300]
    assert group.texts("files") == ["a/b.nc", "it's"]
    assert "tools" not in namelist
    assert namelist.group("tools").integer("size", 3) == 3


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("cutoff = 0,1 /", "line 3: cutoff of &tools takes one value, not 2"),
        ("cutoff = 'wide' /", "line 3: cutoff of &tools takes a number, not 'wide'"),
        ("cutoff = .true. /", "line 3: cutoff of &tools takes a number"),
        ("cutoff(2) = 1 /", "line 3: cutoff of &tools lacks its value number 1"),
        ("cutoff = ${CUTOFF} /", "line 3: .* give the rendered file"),
        ("other = 1\n cutoff 0.2 /", "line 4: in &tools, 'cutoff' is no value"),
        ("name = 'open\n other = 'x' /", "line 3: in &tools, a quotation mark is not closed"),
        ("cutoff = 1\n&next\n/", "line 2: the group &tools .* has no closing /"),
        ("other = 999999999*1 /", "line 3: .* counts beyond 100,000"),
        ("other(1:2) = 1, 2, 3 /", "line 2: the group &tools .* cannot be read"),
    ],
)
def test_a_broken_group_is_refused_with_its_line(body, said, capsys):
    with pytest.raises(InputError, match=said):
        Namelist(f"prose\n&tools\n{body}\n").group("tools").number("cutoff", 0.2)
    assert capsys.readouterr() == ("", "")
