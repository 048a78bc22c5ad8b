"""A tree as indented text, JSON and Graphviz. None of them recurses, so depth is no limit."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import check_count
from ..._support.text import printable
from .display import labels


class _Visit(NamedTuple):
    node: int
    parent: int | None
    goes_left: bool
    depth: int
    summary: str
    is_expanded: bool


def _box(tree: Any, box: int, names: list[str]) -> str:
    sides = zip(names, tree.lower[box], tree.upper[box], strict=True)
    return ", ".join(
        f"{name} = {a:.9g}" if a == b else f"{name} in [{a:.9g}, {b:.9g}]" for name, a, b in sides
    )


def _walk(tree: Any, max_depth: int | None) -> Iterator[_Visit]:
    """The nodes and boxes in preorder, down to `max_depth` splits."""
    splits = tree._tree()
    if max_depth is not None:
        check_count("max_depth", max_depth, 0)
    names = list(map(printable, labels(tree)))
    children = list(zip(splits.left.tolist(), splits.right.tolist(), strict=True))
    # Box b is child ~b, so the boxes go at the end, backwards. Columns: weight and box count.
    totals = np.ones((len(children) + tree.num_boxes, 2))
    totals[len(children) :, 0] = tree.weights[::-1]
    for node, (left, right) in reversed(list(enumerate(children))):
        totals[node] = totals[left] + totals[right]
    pending: list[tuple[int, int | None, bool, int]] = [(0 if children else -1, None, True, 0)]
    while pending:
        node, parent, goes_left, depth = pending.pop()
        weight, count = totals[node]
        content = f"box {~node}: {_box(tree, ~node, names)}" if node < 0 else f"{count:,.0f} boxes"
        expanded = node >= 0 and depth != max_depth
        yield _Visit(node, parent, goes_left, depth, f"{100 * weight:.4g}%, {content}", expanded)
        if expanded:
            left, right = children[node]
            pending += [(right, node, False, depth + 1), (left, node, True, depth + 1)]


def _conditions(tree: Any) -> list[tuple[str, str]]:
    """For each split, the rule of its right and of its left branch."""
    names, splits = list(map(printable, labels(tree))), tree._tree()
    return [
        (f"{names[dimension]} > {at:.9g}", f"{names[dimension]} <= {at:.9g}")
        for dimension, at in zip(splits.dimension, splits.threshold, strict=True)
    ]


def to_text(tree: Any, max_depth: int | None) -> str:
    """One line for each branch: its rule, its probability and its boxes."""
    rules, lines = _conditions(tree), []
    for visit in _walk(tree, max_depth):
        rule = "all" if visit.parent is None else rules[visit.parent][visit.goes_left]
        lines.append(f"{'  ' * visit.depth}{rule}: {visit.summary}")
    return "\n".join(lines)


def _quoted(text: str) -> str:
    # Graphviz reads backslash escapes and HTML entities inside quotes.
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'


def to_dot(tree: Any, max_depth: int | None) -> str:
    """A digraph with the rules on its edges."""
    rules, lines = _conditions(tree), ["digraph tree {", "  rankdir=LR;", "  node [shape=box];"]
    for visit in _walk(tree, max_depth):
        style = ", style=rounded" if visit.is_expanded else ""
        lines.append(f"  {visit.node} [label={_quoted(visit.summary)}{style}];")
        if visit.parent is not None:
            rule = _quoted(rules[visit.parent][visit.goes_left])
            lines.append(f"  {visit.parent} -> {visit.node} [label={rule}];")
    return "\n".join([*lines, "}"])


def to_json(tree: Any) -> str:
    """The arrays and the report, with every float exact."""
    record = {
        "names": tree.names,
        "lower": tree.lower,
        "upper": tree.upper,
        "weights": tree.weights,
        "splits": None if tree.splits is None else tree.splits._asdict(),
        "report": None if tree.report is None else tree.report._as_record(),
    }
    return json.dumps(record, default=lambda array: array.tolist(), allow_nan=False)
