"""`pwljax plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._output import say
from .._reading import Archive, Members, Overwrite, Reading, choose_members, with_reading
from .._writing import output_option

_KINDS = ("fit", "exceedance", "error")
_MEMBERS_BY_DEFAULT, _MOST_MEMBERS = 6, 40


@with_reading
def plot(
    archive: Archive,
    output: Annotated[Path, output_option("A .png, .svg or .pdf file.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="The source, to draw the samples and the error."),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="|".join(_KINDS), help="What to draw.  [default: all that can be]"),
    ] = None,
    members: Members = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Draw members' fits, their losses by return period and, given the source, their errors."""
    from ... import io, plots
    from ..._support.atomic import atomic_write, check_apart, check_writable
    from ..._support.extras import require
    from ...io import margins, tell

    kinds = [word for text in kind or () for word in text.split(",")]
    kinds = kinds or list(_KINDS if files else _KINDS[:2])
    if unknown := set(kinds) - set(_KINDS):
        raise ValueError(f"--kind takes {', '.join(_KINDS)}, not {unknown.pop()!r}")
    if "error" in kinds and not files:
        raise ValueError("the error is drawn against the source; name its files after the archive")
    if output.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"the name {output} must end in .png, .svg or .pdf")
    check_apart(output, [archive])
    check_writable(output, overwrite)
    figures = require("matplotlib.figure", "plot")

    fits = choose_members(margins(io.load(archive)), members)
    if not members and len(fits) > _MEMBERS_BY_DEFAULT:
        tell([f"drew the first {_MEMBERS_BY_DEFAULT} of {len(fits):,} members; see --members"])
        fits = fits[:_MEMBERS_BY_DEFAULT]
    if len(fits) > _MOST_MEMBERS:
        raise ValueError(f"one figure holds at most {_MOST_MEMBERS} members, not {len(fits):,}")
    samples: list[tuple[Any, Any]] = [(None, None)] * len(fits)
    if files:
        from ...io import read_members, recorded_options

        found = read_members(files, recorded_options(archive, reading), fits.names or len(fits))
        samples = [(member.values, member.weights) for member in found]

    figure = figures.Figure((5.2 * len(kinds), 3.6 * len(fits)), layout="constrained")
    grid = figure.subplots(len(fits), len(kinds), squeeze=False)
    for member, (values, weights), row in zip(fits, samples, grid, strict=True):
        for name, ax in zip(kinds, row, strict=True):
            getattr(plots, name)(member, values, weights=weights, ax=ax)
    with atomic_write(output, overwrite) as file:
        figure.savefig(file, format=output.suffix[1:].lower(), dpi=130)
    say(f"Wrote {output}")
