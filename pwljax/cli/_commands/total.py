"""`pwljax total`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.text import amount, decimals_for, rounded_up
from .._archives import Archive, MembersOption, SharesOption, WhereOption
from .._output import counted, printable, say, say_basis, warnings_as_notices, words
from .._reading import Overwrite, share_option
from .._writing import output_option

_NAMES_SHOWN, _GROUPS_SHOWN = 6, 12
_INDENT = " " * 9
_LEVEL = 0.995


def total(
    archive: Archive,
    output: Annotated[Path, output_option("The archive to write.", "ARCHIVE")],
    dependence: Annotated[
        str | None,
        typer.Option(
            metavar="independent|comonotonic|FILE",
            help="How the members move together. A file holds a copula's correlation matrix.  "
            "[default: as they did, in a joint archive]",
        ),
    ] = None,
    members: MembersOption = None,
    where: WhereOption = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="TAGS", help="Make a total for each value of these tags."),
    ] = None,
    shares: SharesOption = None,
    name: Annotated[str, typer.Option(help="The name of the result.")] = "Total",
    accuracy: Annotated[float, share_option("The most TVaR error that summing may add.")] = 1e-3,
    df: Annotated[
        float | None,
        typer.Option(help="The degrees of freedom of a t copula.  [default: a Gaussian copula]"),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="How many totals a copula simulates.  [default: 100000]")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seeds a copula.  [default: 0]")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Add up an archive's members, all together or by their tags."""
    from ... import io

    try:
        with warnings_as_notices():
            totals = io.total_archive(
                archive,
                dependence,
                by=words(by),
                shares=shares,
                members=members,
                where=where,
                name=name,
                accuracy=accuracy,
                df=df,
                draws=draws,
                seed=seed,
                output=output,
                overwrite=overwrite,
            )
    except io.NoDependenceError as error:
        raise typer.BadParameter(str(error), param_hint="--dependence") from None
    _say_totals(totals, dependence, df, output)


def _say_totals(totals: Any, dependence: str | None, df: float | None, output: Path) -> None:
    from ...distributions import basis_words

    fits, is_copula = totals.fits, dependence not in (None, "independent", "comonotonic")
    copula = "a Gaussian copula" if df is None else f"a t copula of {df:g} degrees of freedom"
    how = f"under {copula}" if is_copula else dependence or "scenario by scenario"
    if len(fits) == 1:
        say(f"Added    {_listed(totals.members[0])}, {how}")
    else:
        say(f"Added    {counted(len(fits), 'group')}, {how}")
        bases = fits._facts.basis
        for name, added, basis in zip(
            fits.names[:_GROUPS_SHOWN], totals.members, bases, strict=False
        ):
            # A group called "oep" may be a sum of maxima, so its name does not say what it is.
            meaning = f"; {basis_words(basis)}" if basis and len(set(bases)) > 1 else ""
            say(f"{_INDENT}{printable(name)}: {_listed(added)}{meaning}")
        if len(fits) > _GROUPS_SHOWN:
            say(f"{_INDENT}and {len(fits) - _GROUPS_SHOWN:,} more")
    say_basis(fits._facts)
    say(f"Wrote    {fits.num_points.sum():,} points to {output}")
    is_simulated = is_copula and max(map(len, totals.members)) > 1
    say(f"Error    {_simulation_claim(fits) if is_simulated else _claim(fits)}")


def _listed(names: tuple[str, ...]) -> str:
    shown = [*map(printable, names[:_NAMES_SHOWN]), "…"][: len(names)]
    return f"{counted(len(names), 'member')} ({', '.join(shown)})"


def _estimate(value: float, error: float) -> str:
    if math.isnan(error):
        return f"{amount(value, decimals_for([abs(value)]))}, from too few for a standard error"
    decimals, rounded = decimals_for([error], 3), float(f"{error:.3g}")
    return f"{amount(value, decimals)} with a standard error of {amount(rounded, decimals)}"


def _simulation_claim(fits: Any) -> str:
    if len(fits) > 1:
        return "not certified. `pwljax report --confidence 95%` estimates the sampling error."
    simulated = fits[0]._replace(draws=fits[0].weight)
    mean = _estimate(simulated.mean(), simulated.standard_error("mean"))
    tvar = _estimate(simulated.tvar(_LEVEL), simulated.standard_error("tvar", _LEVEL))
    return (
        f"not certified. From {simulated.weight:,.0f} draws, the mean is {mean},\n"
        f"{_INDENT}and the {_LEVEL:.1%} TVaR {tvar}.\n"
        f"{_INDENT}These errors are the copula's alone, and leave out the members' own sampling."
    )


def _claim(fits: Any) -> str:
    from ...distributions import Claims

    if not (error := Claims(fits).error.max()) < math.inf:
        return "not known: a member has no certified error against a sample"
    lines = [
        f"at most {rounded_up(error):g} of any TVaR less the mean, against the same sum of the "
        "samples"
    ]
    if (var_error := fits.var_error.max()) < math.inf:
        lines.append(
            f"and {rounded_up(var_error):g} of any VaR, or of the mean loss if that is greater"
        )
    if maxima := [fit for fit in fits if "oep" in fit._facts.basis and fit.mean()]:
        share = max(fit._mean_error / abs(fit.mean()) for fit in maxima)
        lines.append(f"and {rounded_up(share):g} of the mean of an OEP")
    lines.append("This is the error of compression, not of Monte Carlo sampling.")
    return f"\n{_INDENT}".join(lines)
