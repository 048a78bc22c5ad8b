"""`pwljax price`."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from .._output import aligned, numbers, say, size
from .._reading import Overwrite, Reading, with_reading
from .._writing import check_output, names_a_table, output_option, write_table

_FAMILIES = {"ccoc": "CCoC", "ph": "PH", "wang": "Wang", "dual": "Dual", "tvar": "TVaR"}
_DEFAULT = "wang:0.3"
_MEMBERS_SHOWN = 40
_NO_ASSETS = (
    "without --assets or --assets-level, the return is on assets equal to the worst simulated "
    "loss, which moves far from one run to the next"
)


def _number_option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="NUMBER", help=text)


class _Losses(NamedTuple):
    """What is allocated, or None; and what is priced: its total, or members on their own."""

    joint: Any
    risk: Any
    weights: Any = None


@with_reading
def price(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="One archive, or files with a column for each unit."
        ),
    ],
    distortion: Annotated[
        list[str] | None,
        typer.Option(
            "--distortion",
            "-d",
            metavar="NAME[:VALUE]",
            help="coc:RETURN, ccoc:DISCOUNT, ph:EXPONENT, wang:SHIFT, dual:EXPONENT, tvar:LEVEL "
            "or bitvar:LOW,HIGH,WEIGHT; with a target, a family's name alone. May be repeated.  "
            f"[default: {_DEFAULT}; with a target, the five families]",
        ),
    ] = None,
    premium: Annotated[str | None, _number_option("--premium", "Calibrate to this price.")] = None,
    loss_ratio: Annotated[
        str | None, _number_option("--loss-ratio", "Calibrate to this loss ratio, such as 80%.")
    ] = None,
    return_on_capital: Annotated[
        str | None, _number_option("--return", "Calibrate to this return on capital, such as 10%.")
    ] = None,
    assets: Annotated[
        str | None, _number_option("--assets", "The most that is paid.  [default: every claim]")
    ] = None,
    assets_level: Annotated[
        str | None, _number_option("--assets-level", "Assets at the VaR of this level: 99.5%.")
    ] = None,
    output: Annotated[
        Path | None,
        output_option(
            "Write the table as .csv, .json or .xlsx. Any other name gets an archive of the "
            "compressed portfolio, which can be priced later without the files."
        ),
    ] = None,
    accuracy: Annotated[float, typer.Option(help="For the archive: of each TVaR.")] = 1e-3,
    allocation_accuracy: Annotated[
        float, typer.Option(help="For the archive: of each premium, as a share of the margin.")
    ] = 1e-2,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Price a portfolio, and allocate its premium and capital to its units.

    An archive that holds no joint losses has each of its members priced on its own.
    """
    from ... import io, pricing
    from ...io import tell

    given = {
        "premium": _number("--premium", premium),
        "loss_ratio": _number("--loss-ratio", loss_ratio),
        "return_on_capital": _number("--return", return_on_capital),
    }
    target: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if len(target) > 1:
        raise ValueError("give only one of --premium, --loss-ratio and --return")
    limit, level = _number("--assets", assets), _number("--assets-level", assets_level)
    if limit is not None and level is not None:
        raise ValueError("give only one of --assets and --assets-level")
    specifications = distortion or (list(_FAMILIES) if target else [_DEFAULT])
    choices = [_parsed(text, bool(target)) for text in specifications]
    check_output(output, files, overwrite)

    losses = _read(files, reading)
    archiving = output is not None and not names_a_table(output)
    if archiving and not isinstance(losses.joint, dict):
        raise ValueError(f"{files[0]} is an archive already; -o takes a .csv, .json or .xlsx name")
    if level is not None:
        limit = _var(losses, level)
    if "return_on_capital" in target and limit is None:
        tell([_NO_ASSETS])
    tables = []
    for choice in choices:
        options = {"assets": limit, "weights": losses.weights}
        g = pricing.calibrate(choice, losses.risk, **target, **options) if target else choice
        tables.append(
            _alone(losses, g, limit) if losses.joint is None else _shared(losses, g, limit)
        )
    if archiving and output is not None:
        portfolio = pricing.compress_portfolio(
            losses.joint, accuracy, allocation_accuracy, weights=losses.weights
        )
        io.save(output, portfolio, overwrite=overwrite, notes={"reading": reading})
    elif output is not None:
        _write(tables, output, overwrite)
    if output is not None:
        say(f"Wrote {output} ({size(output.stat().st_size)})")


def _number(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    values = numbers(option, [text])
    if len(values) != 1:
        raise ValueError(f"{option} takes one number without separators, not {text!r}")
    return values[0]


def _parsed(text: str, calibrating: bool) -> Any:
    """A family if there is a target, and otherwise a distortion."""
    from ...pricing import distortions

    word, _, rest = text.partition(":")
    word, values = word.strip().lower(), numbers("--distortion", [rest])
    known = _FAMILIES | ({} if calibrating else {"bitvar": "BiTVaR"}) | {"coc": "CCoC"}
    if word not in known:
        raise ValueError(f"--distortion takes {', '.join(known)}, not {word!r}")
    family, needed = getattr(distortions, known[word]), 3 if word == "bitvar" else 1
    if calibrating and values:
        raise ValueError(f"the target decides the parameter, so give --distortion {word} alone")
    if not calibrating and len(values) != needed:
        remedy = (
            "bitvar:0,0.99,0.1" if needed > 1 else f"{word}:VALUE, or a target such as --return"
        )
        raise ValueError(f"--distortion {text!r} needs its parameters: give {remedy}")
    if calibrating:
        return family
    return family.from_return(*values) if word == "coc" else family(*values)


def _read(files: list[Path], reading: Reading) -> _Losses:
    from ... import io, pricing
    from ...distributions import Discrete
    from ...io import is_archive, margins

    if not any(is_archive(path) for path in files):
        table = io.read_joint(files, **reading)
        columns = dict(zip(table.names, table.values.T, strict=True))
        return _Losses(columns, table.values.sum(axis=1), table.weights)
    if len(files) > 1 or reading:
        raise ValueError("an archive is priced on its own, without other files or reading options")
    held = io.load(files[0])
    if isinstance(held, pricing.Portfolio):
        return _Losses(held, held.total)
    if isinstance(held, Discrete) and held.joint:
        return _Losses(held, held.map(lambda losses: losses.sum()))
    if isinstance(held, Discrete) and len(held.batch_shape) == 1:
        return _Losses(None, held)
    return _Losses(None, margins(held))


def _var(losses: _Losses, level: float) -> Any:
    import numpy as np

    from ..._support.checks import check_number
    from ...distributions import Discrete

    risk, level = losses.risk, check_number("--assets-level", level, 0, 1)
    if isinstance(risk, np.ndarray):
        risk = Discrete(risk, np.ones(len(risk)) if losses.weights is None else losses.weights)
    return risk.quantile(level)


def _heading(g: Any) -> str:
    """The distortion, and for CCoC the return, which its discount is easily taken for."""
    from ...pricing import distortions

    if g.batch_shape:
        return type(g).__name__
    if isinstance(g, distortions.CCoC) and g.discount < 1:
        return f"{g!r}: a return of {100 * g.discount / (1 - g.discount):.4g}% on capital"
    return repr(g)


def _shared(losses: _Losses, g: Any, assets: Any) -> dict[str, Any]:
    """Print the allocation, and give its table."""
    from ... import pricing

    allocation = pricing.allocate(losses.joint, g, assets, losses.weights)
    say(f"{_heading(g)}\n{allocation!r}\n")
    table = allocation.to_dict()
    return {"distortion": [repr(g)] * len(table["unit"]), **table}


def _money(figures: Any) -> list[str]:
    """A row of amounts that ends in a range, which is rounded outwards so that it still holds."""
    import numpy as np

    from ...pricing import amounts

    largest = np.abs(figures[np.isfinite(figures)]).max()
    step = min(10 ** (np.floor(np.log10(largest or 1)) - 5), 1 if largest < 1e15 else np.inf)
    ends = np.floor(figures[-2] / step) * step, np.ceil(figures[-1] / step) * step
    return [text.replace("nan", "-") for text in amounts([*figures[:-2], *ends])]


def _alone(losses: _Losses, g: Any, assets: Any) -> dict[str, Any]:
    """Print each member's own price and its certified interval, and give them as a table."""
    import numpy as np

    from ... import pricing
    from ...distributions import Claims, Discrete
    from ...pricing import unit_labels

    risk = losses.risk
    tied = Claims(risk.to_pwl() if isinstance(risk, Discrete) else risk).tied
    lower, upper = np.where(tied, pricing.price_bounds(risk, g, assets), np.nan)
    figures = {
        "loss": pricing.price(risk, pricing.distortions.TVaR(0), assets),
        "bid": pricing.price(risk, g, assets, side="bid"),
        "premium": pricing.price(risk, g, assets),
        "at_least": lower,
        "at_most": upper,
    }
    names = unit_labels(risk.names, len(risk))
    title = type(g).__name__ if g.batch_shape else repr(g)
    parameters = {"parameter": g.parameter} if g.batch_shape else {}
    rows = [["member", *(name.replace("_", " ") for name in figures | parameters)]]
    for at, name in enumerate(names[:_MEMBERS_SHOWN]):
        money = _money(np.array([column[at] for column in figures.values()]))
        rows.append([name, *money, *(f"{p[at]:.6g}" for p in parameters.values())])
    claim = ", with the certified range of its sample's premium"
    say(
        f"{_heading(g)}\nEach member on its own{claim if tied.any() else '; no range is certified'}"
    )
    say(aligned(rows))
    more = len(names) - _MEMBERS_SHOWN
    say(f"and {more:,} more, which -o writes\n" if more > 0 else "")
    return {"distortion": [title] * len(names), "member": names, **figures, **parameters}


def _write(tables: list[dict[str, Any]], output: Path, overwrite: bool) -> None:
    import pyarrow as pa

    # A ratio that has no value is left blank.
    table = pa.concat_tables(
        pa.table({name: pa.array(column, from_pandas=True) for name, column in columns.items()})
        for columns in tables
    )
    write_table(table, "prices", output, overwrite)
