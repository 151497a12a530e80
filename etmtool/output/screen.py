"""Choose what a summary shows, so that it and its warnings are all on the screen when it ends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from rich.text import Text

from etmtool.report.report import Need

HEIGHT = 23  # a terminal's 24 lines, less the prompt
_MOST_SHARED_BLANKS = 3  # on a screen that has no room for one between all its parts


@dataclass
class Block:
    """A paragraph or a table of terminal output, which can be shortened to fit the screen.

    It prints the lines `head` and the `shown` most important `rows`, or nothing if `shown` is None.
    """

    head: list[Text]
    rows: list[list[Text]] = field(default_factory=list)
    by_importance: Sequence[int] = ()  # the rows, if not in their own order
    fewest: int = 3  # rows that are worth the room of the head
    brief: int | None = None  # the rows that it should have before details get any room
    on_cut: Callable[[int], Text] | None = None  # given the rows shown, says what is left out
    beyond: int = 0  # rows that were left out already
    need: Need = Need.USUALLY
    is_joined: bool = False  # to the block of its kind before it, with no blank line
    shown: int | None = None  # rows; None while the block is left out

    @property
    def is_whole(self) -> bool:
        return self.shown == len(self.rows) + self.beyond

    @property
    def least(self) -> int:
        return len(self.rows) if self.need is Need.ASKED else min(self.fewest, len(self.rows))

    @property
    def enough(self) -> int:
        return max(self.least, min(self.brief or len(self.rows), len(self.rows)))

    def lines(self) -> list[Text]:
        if self.shown is None:
            return []
        chosen = sorted((self.by_importance or range(len(self.rows)))[: self.shown])
        ending = [self.on_cut(self.shown)] if self.on_cut and not self.is_whole else []
        return [*self.head, *(line for row in chosen for line in self.rows[row]), *ending]


def in_full(blocks: Sequence[Block]) -> list[Text]:
    """Return the terminal lines of all the paragraphs and tables `blocks`, with none shortened."""
    for block in blocks:
        block.shown = len(block.rows)
    return _joined(blocks, blanks=len(blocks))


def fitted(
    blocks: Sequence[Block], hint: Block, ending: Block, spare: Sequence[Block], height: int
) -> list[Text]:
    """Return the lines of `blocks`, `hint` and `ending`, shortened to fit `height` lines.

    `hint` tells the user that something was cut, and `ending` is the next command. Both yield their
    room to the rows of the other blocks, and so do blank lines. If the blocks that must be shown do
    not fit, the `spare` ones are dropped in order, and the result may still be too long.
    """
    usual = [block for block in blocks if block.need in (Need.ALWAYS, Need.USUALLY)]
    every, layouts = [*blocks, hint, ending], []
    for blanks in (len(every), *range(_MOST_SHARED_BLANKS, -1, -1)):
        _fill(blocks, hint, ending, height, blanks)
        if len(lines := _joined(every, blanks)) <= height:
            shown = [min(block.shown, block.enough) for block in usual if block.shown is not None]
            layouts.append(((len(shown), sum(shown), ending.shown is not None), lines))
    if layouts:
        return max(layouts, key=lambda layout: layout[0])[1]
    with_spare = _joined(every, blanks=len(every))
    for block in spare:
        if len(lines) > height:
            block.shown = None
            lines = _joined(every, blanks=0)
    scrolls_anyway = len(lines) > height and any(block.need is Need.ASKED for block in blocks)
    return with_spare if scrolls_anyway else lines


def _joined(blocks: Sequence[Block], blanks: int) -> list[Text]:
    """Return the lines of the paragraphs and tables `blocks`, with blank lines between blocks.

    At most `blanks` are inserted. Blocks that are not `is_joined`, such as tables, get theirs
    first.
    """
    shown = [block for block in blocks if block.lines()]
    apart = [i for i in range(1, len(shown)) if not (shown[i].is_joined and shown[i - 1].is_joined)]
    apart = sorted(apart, key=lambda i: shown[i].is_joined)[:blanks]
    lines: list[Text] = []
    for i, block in enumerate(shown):
        lines += [Text(), *block.lines()] if i in apart else block.lines()
    return lines


def _fill(blocks: Sequence[Block], hint: Block, ending: Block, height: int, blanks: int) -> None:
    """Set how many rows each paragraph or table shows, so that together they fit `height` lines.

    Up to `blanks` blank lines between them are counted. `hint` is hidden if nothing was cut.
    """
    every = [*blocks, hint, ending]

    def fits() -> bool:
        return len(_joined(every, blanks)) <= height

    def grow(block: Block, choices: Iterable[int]) -> None:
        """Set the block's number of rows to the first of `choices` that fits the screen, if any."""
        before = block.shown
        for rows in choices:
            block.shown = rows
            if fits():
                return
        block.shown = before

    def grow_up_to(block: Block, most: int) -> None:
        # From the top, since the last row takes the place of the line that counts the rest.
        if block.shown is not None:
            grow(block, range(min(most, len(block.rows)), block.shown, -1))

    def admit(group: Sequence[Block]) -> None:
        for block in group:
            is_first = not any(other.shown for other in blocks)
            grow(block, [block.least, *(range(block.least - 1, 0, -1) if is_first else ())])
        for block in group:
            grow_up_to(block, block.enough)

    for block in every:
        block.shown = None if block.need is Need.IF_VERBOSE else len(block.rows)
    if all(block.is_whole for block in blocks):
        hint.shown = None
    if fits():
        return
    for block in blocks:
        block.shown = block.least if block.need in (Need.ASKED, Need.ALWAYS) else None
    hint.shown = ending.shown = None
    admit([block for block in blocks if block.need in (Need.ALWAYS, Need.USUALLY)])
    admit([ending, hint])
    admit([block for block in blocks if block.need is Need.IF_ROOM])
    for block in blocks:
        grow_up_to(block, len(block.rows))
    if all(block.is_whole for block in blocks):
        hint.shown = None
