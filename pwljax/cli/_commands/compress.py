"""`pwljax compress`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _readings
from .._output import counted, numbers, printable, say, size
from .._reading import Overwrite, Reading, Sources, with_reading
from .._writing import output_option

_READINGS_SHOWN, _MEMBERS_SHOWN = 3, 6
_INDENT = " " * 9


def _list(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@with_reading
def compress(
    files: Sources,
    output: Annotated[Path, output_option("The archive to write.", "ARCHIVE")],
    accuracy: Annotated[
        float, typer.Option(help="The most that any TVaR less the mean may be off, as a share.")
    ] = 1e-3,
    exact_var: Annotated[
        list[str] | None, _list("LEVELS", "Keep VaR and TVaR exact at these levels: 0.99,0.995.")
    ] = None,
    exact_tvar: Annotated[
        list[str] | None, _list("LEVELS", "Keep the TVaR exact at these levels.")
    ] = None,
    exact_return_periods: Annotated[
        list[str] | None, _list("YEARS", "Keep VaR and TVaR exact at these periods: 100,200.")
    ] = None,
    atoms: Annotated[
        float | None,
        typer.Option(help="Keep exact each value with this share of the weight.  [default: 0.005]"),
    ] = None,
    wasserstein: Annotated[
        str | None,
        typer.Option(metavar="BOUND|auto", help="Also bound the distance W1 to the sample."),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="compact|bisection", help="Bisection is the paper's algorithm.")
    ] = "compact",
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Name what cannot be read, and keep the rest.")
    ] = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Have this Dask scheduler's workers read the files."),
    ] = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Compress files of losses into an archive. A job that was stopped resumes when rerun."""
    from ...io import compress_files, levels_of_return_periods

    both = levels_of_return_periods(numbers("--exact-return-periods", exact_return_periods))
    optional: dict[str, Any] = {"atoms": atoms, "wasserstein": wasserstein}
    with suppress(TypeError, ValueError):
        optional["wasserstein"] = float(optional["wasserstein"])
    job = compress_files(
        files,
        output,
        reading=reading,
        overwrite=overwrite,
        skip_bad=skip_bad,
        scheduler=scheduler,
        accuracy=accuracy,
        method=method,
        exact_var=sorted({*numbers("--exact-var", exact_var), *both.tolist()}),
        exact_tvar=numbers("--exact-tvar", exact_tvar),
        **{name: value for name, value in optional.items() if value is not None},
    )
    fits, written = job.fits, output.expanduser().stat().st_size
    worst = int(fits.error.argmax())
    say(f"Read     {counted(job.values, 'value')}, {size(job.source_bytes)}")
    say(
        f"Wrote    {counted(len(fits), 'member')} of {fits.num_points.mean():.0f} points on "
        f"average, {size(written)}, to {output}"
    )
    if job.skipped:
        say(f"Skipped  {len(job.skipped):,}; the archive records each with its reason")
    say(
        f"Error    at most {fits.error[worst]:.3g} of any TVaR less the mean "
        f"(worst: {printable((fits.names or ())[worst])})\n"
        "         This is the error of compression, not of Monte Carlo sampling."
    )
    _say_readings(job.readings)


def _say_readings(readings: Sequence[Any]) -> None:
    """So that a wrong layout, or a wrong annual mean, is seen at once."""
    shown = readings
    if len(readings) > _READINGS_SHOWN:
        shown = [*readings[: _READINGS_SHOWN - 1], readings[-1]]
    for reading in shown:
        say(f"Reading  {_readings.heading(reading)}")
        if roles := _readings.roles(reading):
            say(_INDENT + "; ".join(f"{role}: {columns}" for role, columns in roles.items()))
    say(_readings.members(shown, _MEMBERS_SHOWN // len(shown), _INDENT))
    if more := len(readings) - len(shown):
        say(f"{_INDENT}and {counted(more, 'more table')}, which `pwljax inspect` shows")
