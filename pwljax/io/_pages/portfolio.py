"""What only a joint archive can show: the totals by each tag, and who contributes to the tail."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._support.text import listing
from ...distributions import Claims
from .._archive.choosing import Chosen, choose
from .._reports.figures import levels_of_return_periods
from .._reports.headlines import BASIS_LABELS, Group
from .cells import Card, Cell, bounded, decimals_of, share_text
from .questions import Questions
from .rosters import roster
from .summary import subtitle

if TYPE_CHECKING:
    from ...joint import Joint

_CONTRIBUTORS_SHOWN = 10
_CO_TVAR = "A member's co-TVaR is its mean in the total's worst cases, and they add up to the TVaR."
# A total has hundreds of points, and so takes as much room as ten members.
_MOST_TOTALS_BY_TAG = 100


def total_rosters(
    groups: Sequence[Group], totals: Sequence[Chosen], unit: float, is_alone: bool
) -> Iterator[dict[str, Any]]:
    """A table of one group's total, and one of its totals by each tag."""
    group = groups[-1]
    words = filter(None, [group.view, BASIS_LABELS.get(group.basis)])
    kind = "" if is_alone else "".join(f"{word} " for word in words)
    ending = "" if is_alone or not group.words else f": {group.words}"

    def table(sides: Sequence[Chosen], title: str, heading: str, **more: Any) -> dict[str, Any]:
        return roster(sides, unit, title=title + ending, heading=heading, has_tags=False, **more)

    joints = [each.joint for each in groups if each.joint is not None]
    tags, left_out = _grouping_tags(joints) if len(joints) == len(groups) else ([], [])
    note = f"There are too many totals by {listing(left_out)} for one page." if left_out else ""
    yield table(totals, "All together", "Portfolio", prefix=kind, drawn=totals[-1].names, note=note)
    for tag in tags:
        sides = [choose(joint.totals([tag])) for joint in joints]
        yield table(sides, f"Totals by {tag}", tag, prefix=f"{kind}{tag}: ")


def _grouping_tags(joints: Sequence["Joint"]) -> tuple[list[str], list[str]]:
    """The tags to make totals by, and those that are left out for lack of room.

    A tag must be on every side and must group some members together.

    The tags with the fewest values get the room first.
    """
    sides = [joint.tags for joint in joints]
    counts = {
        tag: max(len(set(tags[tag])) for tags in sides)
        for tag, values in sides[-1].items()
        if all(tag in tags for tags in sides) and 1 < len(set(values)) < len(values)
    }
    order = sorted(counts, key=counts.__getitem__)
    fitting = int(np.sum(np.cumsum([counts[tag] for tag in order]) <= _MOST_TOTALS_BY_TAG))
    return [tag for tag in counts if tag in order[:fitting]], order[fitting:]


def contributors_card(groups: Sequence[Group], questions: Questions) -> Iterator[Card]:
    """The members with the largest co-TVaR or, in a comparison, the largest change in it."""
    levels = [*questions.levels, *levels_of_return_periods(questions.periods, questions.tail)]
    level, heading = levels[questions.first], questions.headings[questions.first]
    # The lower tail is computed from negated losses. That fails for annual maxima, since negating
    # the events does not negate a year's largest.
    is_defined = 0 < level < 1 and (questions.tail == "upper" or groups[-1].basis != "oep")
    if not is_defined or any(group.joint is None for group in groups):
        return
    sides = [_contributions(group, level, questions) for group in groups]
    make = _largest_card if len(sides) == 1 else _moved_card
    words = subtitle(questions, f"at {heading}", groups[-1].words)
    if any(side.is_beyond for side in sides):
        words += ". That level is beyond the simulation, so do not rely on it"
    yield make(sides)._replace(subtitle=words)


class _PortfolioTail(NamedTuple):
    """The portfolio's TVaR, and by name each member's figures with their bounds, all in units."""

    tvar: float
    co_tvar: dict[str, tuple[float, float]]
    marginal: dict[str, tuple[float, float]]
    is_beyond: bool


def _contributions(group: Group, level: float, questions: Questions) -> _PortfolioTail:
    assert group.joint is not None
    assert group.parts is not None
    names, scale = group.parts.names, 1 / questions.unit
    if questions.tail == "upper":
        found = group.joint.contributions(level)
    else:
        found, scale = group.joint.contributions(1 - level, -np.ones(len(names))), -scale

    def by_name(values: np.ndarray, ends: tuple[np.ndarray, np.ndarray]) -> dict[str, Any]:
        bounds = np.maximum(values - ends[0], ends[1] - values) * abs(scale)
        return dict(zip(names, zip(values * scale, bounds, strict=True), strict=True))

    return _PortfolioTail(
        found.tvar * scale,
        by_name(found.co_tvar, found.co_tvar_bounds),
        by_name(found.marginal, found.marginal_bounds),
        bool(Claims(group.parts.fits).is_beyond(np.array([level])).any()),
    )


def _largest(amounts: dict[str, tuple[float, float]]) -> dict[str, Cell]:
    """The names of the amounts that are furthest from zero, each with the length of its bar."""
    names = sorted(amounts, key=lambda name: -abs(amounts[name][0]))[:_CONTRIBUTORS_SHOWN]
    longest = abs(amounts[names[0]][0]) or 1
    return {name: Cell(f"{abs(amounts[name][0]) / longest:.1%}") for name in names}


def _largest_card(sides: Sequence[_PortfolioTail]) -> Card:
    [tail] = sides
    bars, decimals = _largest(tail.co_tvar), decimals_of([tail.tvar])
    rows = [
        [
            Cell(name),
            bar,
            Cell(share_text(tail.co_tvar[name][0] * np.sign(tail.tvar), tail.tvar)),
            bounded(*tail.co_tvar[name], decimals),
            bounded(*tail.marginal[name], decimals),
        ]
        for name, bar in bars.items()
    ]
    sentence = f"{_CO_TVAR} Its marginal TVaR is the total's with it, less the total's without it."
    if len(rows) < len(tail.co_tvar) and tail.tvar:
        together = sum(tail.co_tvar[name][0] for name in bars) / tail.tvar
        which = f"These {len(rows)} of the {len(tail.co_tvar):,} members"
        sentence = f"{which} make up about {together:.0%} of the TVaR. {sentence}"
    columns = [("Member", ""), ("", "bar"), ("Share", "number")]
    columns += [("Co-TVaR", "number bounded"), ("Marginal TVaR", "number bounded")]
    return Card("Largest contributors to the tail", "", sentence, columns=columns, rows=rows)


def _moved_card(sides: Sequence[_PortfolioTail]) -> Card:
    """A member that one side lacks contributes nothing there."""
    old, new = (side.co_tvar for side in sides)
    pairs = {name: (old.get(name, (0.0, 0.0)), new.get(name, (0.0, 0.0))) for name in new | old}
    changes = {name: (now[0] - was[0], now[1] + was[1]) for name, (was, now) in pairs.items()}
    decimals = decimals_of([side.tvar for side in sides])
    rows = [
        [
            Cell(name),
            *(bounded(*side[name], decimals) if name in side else Cell("–") for side in (old, new)),
            bounded(*changes[name], decimals, signed=True),
        ]
        for name in _largest(changes)
    ]
    columns = [("Member", ""), ("Old", "number bounded optional")]
    columns += [("New", "number bounded"), ("Change", "number bounded")]
    sentence = f"These members' co-TVaRs moved most. {_CO_TVAR}"
    return Card("Largest changes in the tail", "", sentence, columns=columns, rows=rows)
