"""`pwljax tree`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.errors import InputError
from .._output import numbers, say, say_basis, warnings_as_notices
from .._reading import LossFiles, Overwrite, ReadingFlags, with_reading
from .._writing import output_option


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def _one_number(option: str, text: str, words: dict[str, Any]) -> Any:
    """A number, or what one of `words` stands for."""
    if text in words:
        return words[text]
    if text.isalpha() or len(values := numbers(option, [text])) != 1:
        raise InputError(f"{option} takes one number or {' or '.join(words)}, not {text!r}")
    return values[0]


@with_reading
def tree(
    files: LossFiles,
    output: Annotated[Path | None, output_option("The archive to write.", "ARCHIVE")] = None,
    alpha: Annotated[
        str, typer.Option(metavar="LEVEL|cv", help="The tests' level, or cv to cross-validate it.")
    ] = "0.05",
    norm: Annotated[int, typer.Option(metavar="1|2", help="The joint test's distance.")] = 1,
    tvar_level: Annotated[
        list[str] | None,
        typer.Option(metavar="LEVELS", help="Bound the TVaR at these levels.  [default: 0.99]"),
    ] = None,
    tvar_tolerance: Annotated[
        str,
        typer.Option(
            metavar="SHARE|implicit|none", help="The most that a mean or a TVaR may be off."
        ),
    ] = "0.01",
    atoms: Annotated[
        str,
        typer.Option(
            metavar="SHARE|none", help="Keep exact each value with this share of the rows."
        ),
    ] = "0.005",
    max_boxes: Annotated[
        int, typer.Option(help="The most boxes that the tree may have.")
    ] = 100_000,
    text: Annotated[Path | None, _file("Write the splits as indented text.")] = None,
    json: Annotated[Path | None, _file("Write the tree as JSON.")] = None,
    dot: Annotated[Path | None, _file("Write the splits for Graphviz.")] = None,
    max_depth: Annotated[
        int | None, typer.Option(min=0, help="Stop --text and --dot at this depth.")
    ] = None,
    partition: Annotated[Path | None, _file("Draw the boxes along the first two columns.")] = None,
    pairs: Annotated[Path | None, _file("Draw each pair of margins: .png, .svg or .pdf.")] = None,
    overwrite: Overwrite = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Compress a joint sample, one simulation a row, into a tree of boxes.

    Exits with 1, after writing its outputs, if --max-boxes kept it from the tolerance.
    """
    from ... import io, plots
    from ..._support.programs import local_devices

    local_devices()  # This names a missing platform, which JAX reports by a bare assertion.
    tolerances = {"implicit": "implicit", "none": None}
    pictures = {kind: path for kind, path in (("partition", partition), ("pairs", pairs)) if path}
    outputs = [path for path in (output, text, json, dot, *pictures.values()) if path]
    for path in pictures.values():
        plots.check_picture(path, (), overwrite)
    io.check_outputs(outputs, files, overwrite)
    with warnings_as_notices():
        fitted = io.fit_tree_to_files(
            files,
            output,
            reading=reading,
            text=text,
            json=json,
            dot=dot,
            max_depth=max_depth,
            overwrite=overwrite,
            alpha=_one_number("--alpha", alpha, {"cv": "cv"}),
            norm=norm,
            tvar_level=numbers("--tvar-level", tvar_level) or 0.99,
            tvar_tolerance=_one_number("--tvar-tolerance", tvar_tolerance, tolerances),
            atoms=_one_number("--atoms", atoms, {"none": None}),
            max_boxes=max_boxes,
        )
    report: Any = fitted.tree.report
    if alpha == "cv":
        say(f"Cross-validation chose alpha = {report.settings.alpha:g}")
    say_basis(fitted.points.facts)
    say(f"{fitted.tree!r}\nThese are errors of compression, not of Monte Carlo sampling.")
    for kind, path in pictures.items():
        plots.save_picture(plots.tree_figure(kind, fitted.tree, fitted.points), path, overwrite)
    say(f"Wrote {', '.join(map(str, outputs))}" if outputs else "Nothing was saved; see --output.")
    if not report.within_tolerance:
        raise typer.Exit(1)
