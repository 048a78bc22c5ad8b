"""`pwljax compress`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.accelerators import leave_accelerators_alone
from ..._support.text import rounded_up
from .. import _readings
from .._output import counted, numbers, printable, say, size
from .._reading import Overwrite, Reading, Sources, share_option, with_reading
from .._writing import output_option

_READINGS_SHOWN, _MEMBERS_SHOWN = 3, 8
_INDENT = " " * 9


def _list(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@with_reading
def compress(
    files: Sources,
    output: Annotated[Path, output_option("The archive to write.", "ARCHIVE")],
    accuracy: Annotated[
        float, share_option("The most that any TVaR less the mean may be off, as a share.")
    ] = 1e-3,
    var_accuracy: Annotated[
        float | None,
        share_option("Also bound every VaR, to this share of itself or of the mean loss."),
    ] = None,
    exact_var: Annotated[
        list[str] | None,
        _list(
            "LEVELS|none",
            "Keep VaR and TVaR exact at these levels.  [default, unless any are given: those of "
            "the return periods 10, 25, 50, 100, 200, 250, 500 and 1,000]",
        ),
    ] = None,
    exact_tvar: Annotated[
        list[str] | None, _list("LEVELS", "Keep the TVaR exact at these levels.")
    ] = None,
    exact_return_periods: Annotated[
        list[str] | None, _list("YEARS", "Keep VaR and TVaR exact at these periods: 100,200.")
    ] = None,
    atoms: Annotated[
        float | None,
        share_option("Keep exact each value with this share of the weight.  [default: 0.005]"),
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
    device: Annotated[
        str | None,
        typer.Option(metavar="cpu|gpu|gpu:0,1", help="Where to fit.  [default: the GPUs, if any]"),
    ] = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Compress files of losses into an archive. A job that was stopped resumes when rerun."""
    if scheduler is not None or (device or "").lower() == "cpu":
        leave_accelerators_alone()
    from ...io import compress_files

    optional: dict[str, Any] = {
        "atoms": atoms,
        "wasserstein": wasserstein,
        "var_accuracy": var_accuracy,
        "devices": device,
    }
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
        exact_var=_exact_levels(exact_var, exact_return_periods, exact_tvar, method),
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
        f"Error    at most {rounded_up(fits.error[worst], 3):g} of any TVaR less the mean "
        f"(worst: {printable((fits.names or ())[worst])})"
    )
    if var_accuracy is not None:
        share = rounded_up(fits.var_error.max(), 3)
        say(f"{_INDENT}and {share:g} of any VaR, or of the mean loss if that is greater")
    say(f"{_INDENT}This is the error of compression, not of Monte Carlo sampling.")
    _say_readings(job.readings)


def _exact_levels(
    levels: list[str] | None, periods: list[str] | None, for_tvar: list[str] | None, method: str
) -> list[float] | str:
    """Where the VaR stays exact. The published algorithm is run with no levels but those given."""
    from ...io import levels_of_return_periods

    if not (levels or periods or for_tvar):
        return "usual" if method == "compact" else []
    named = [text for text in levels or () if text.strip().lower() != "none"]
    by_period = levels_of_return_periods(numbers("--exact-return-periods", periods))
    return sorted({*numbers("--exact-var", named), *by_period.tolist()})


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
