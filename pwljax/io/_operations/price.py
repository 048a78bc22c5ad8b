"""From files or an archive to a table of prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ... import pricing
from ..._support.atomic import StrPath
from ..._support.checks import check_number
from ..._support.errors import InputError
from ..._support.spelling import option, uses_flags
from ..._support.text import amounts
from ...distributions import PWL, USUAL_LEVELS, Discrete, plan_sums
from ...joint import Joint
from .._archive.choosing import Members, Where, archives_and_others, choose, paths_among
from .._archive.results import save
from .._jobs.joint import columns_of, read_joint
from .._jobs.paths import log_notices
from .._jobs.verify import source_notes
from .._reports.descriptions import Descriptions
from .._reports.destination import DATA_FORMATS, Destination, check_output, names_a_table
from .price_tables import Losses, layer_section, members_section, units_section

_FAMILIES = ("CCoC", "PH", "Wang", "Dual", "TVaR")
_DEFAULT_SHIFT = 0.3


@dataclass(frozen=True, repr=False)
class PriceTable:
    """What `price_table` found. It prints as the command's tables.

    Attributes:
        table: An Arrow table with a row for each distortion, layer, and member or unit.
        distortions: The distortions that were used, after any calibration.
    """

    table: pa.Table
    distortions: tuple[Any, ...]
    _text: str

    def __repr__(self) -> str:
        return self._text


def price_table(
    source: Any,
    distortions: Any = None,
    *,
    layers: Sequence[tuple[float, float]] = (),
    premium: float | None = None,
    loss_ratio: float | None = None,
    return_on_capital: float | None = None,
    assets: float | None = None,
    assets_level: float | None = None,
    members: Members = None,
    where: Where = None,
    separate: bool = False,
    reading: Mapping[str, Any] | None = None,
    output: StrPath | None = None,
    overwrite: bool = False,
    accuracy: float = 1e-3,
    allocation_accuracy: float = 1e-2,
    exact_var: Sequence[float] | None = None,
) -> PriceTable:
    """Price a portfolio and allocate to its units, or price each separate member on its own.

    Args:
        source: Files with a column for each unit, one archive, or what `pj.load` gives for one.
        distortions: One or a list; by default `Wang(0.3)`. With a target they are families, such
            as `pj.distortions.PH`, and by default all five.
        layers: Pairs `(attachment, limit)`, to price these layers in place of the whole risk.
        premium, loss_ratio, return_on_capital: A target, to which each family is calibrated.
        assets: The most that is paid. By default every claim is.
        assets_level: Set the assets at the VaR of this level.
        members, where: Some members of an archive, as in `report`. Of files, `where` chooses rows.
        separate: Price each member of an archive on its own, even where it holds their total.
        reading: For files, the options of `read_joint`.
        output: A .csv, .json or .xlsx file for the table. Any other name gets an archive of the
            compressed portfolio, which can be priced later without the files.
        overwrite: Replace `output` if it exists.
        accuracy, allocation_accuracy, exact_var: The settings of that archive, as for
            `compress_portfolio`. By default the usual levels are exact, and `assets_level` is too.

    Returns:
        The `table`, and the `distortions` that were used. An allocation has the columns of
        `Allocation.to_dict`. A member or a layer has its `loss`, `bid` and `premium`. The
        sample's own premium is certified to lie between the columns `at_least` and `at_most`.

    Example:
        >>> import pwljax as pj
        >>> d = pj.PWL([[0, 10], [0, 30]], [0, 1], names=["motor", "fire"])
        >>> prices = pj.io.price_table(d, pj.distortions.TVaR(0.5))
        >>> prices.table["premium"].to_pylist()
        [7.5, 22.5]
    """
    target = _target(premium=premium, loss_ratio=loss_ratio, return_on_capital=return_on_capital)
    if assets is not None and assets_level is not None:
        raise InputError(f"give only one of {option('assets')} and {option('assets_level')}")
    if len(layers) and not target and (assets, assets_level) != (None, None):
        raise InputError("a layer has its own limit; beside a layer, assets serve only a target")
    files = paths_among(*(source if isinstance(source, list | tuple) else [source]))
    archives, others = archives_and_others(files)
    is_sample = bool(others) and not archives
    is_archived = output is not None and not names_a_table(output)
    if is_archived and not is_sample:
        raise InputError(
            f"the source is an archive already; {option('output')} takes a .csv, .json or .xlsx "
            "name"
        )
    if exact_var is not None and not is_archived:
        raise InputError(
            f"{option('exact_var')} is a setting of the archive that {option('output')} writes"
        )
    check_output(output, files, overwrite)

    reading = dict(reading or {})
    if is_sample and separate:
        raise InputError(
            f"{option('separate', True)} is for an archive; `pwljax compress` makes one"
        )
    if is_sample:
        reading |= {"where": where} if where else {}
        losses = _read(files, members, reading)
    elif len(archives) > 1 or others or reading:
        raise InputError("an archive is priced on its own, without other files or reading options")
    else:
        losses = _opened(archives[0] if archives else source, members, where, separate)
    limit = assets if assets_level is None else _assets_at(assets_level, losses)
    used = _distortions(distortions, losses, target, limit)
    if len(layers):
        sections = [layer_section(losses, g, *layer) for g in used for layer in layers]
    else:
        priced = members_section if losses.joint is None else units_section
        sections = [priced(losses, g, limit) for g in used]

    table = pa.concat_tables([section.table for section in sections], promote_options="default")
    if output is not None and is_archived:
        exact = _exact_levels(exact_var, assets_level)
        portfolio = _compressed(losses, accuracy, allocation_accuracy, exact)
        save(output, portfolio, overwrite=overwrite, notes=source_notes(files, reading))
    elif output is not None:
        destination = Destination.of(output, overwrite=overwrite, formats=DATA_FORMATS)
        destination.write(lambda: table, sheet="prices")
    return PriceTable(table, tuple(used), "\n".join(section.text for section in sections))


def _target(**given: float | None) -> dict[str, Any]:
    target = {name: value for name, value in given.items() if value is not None}
    if len(target) > 1:
        last = option("return" if uses_flags() else "return_on_capital")
        raise InputError(f"give only one of {option('premium')}, {option('loss_ratio')} and {last}")
    return target


def _read(files: list[Path], members: Members, reading: dict[str, Any]) -> Losses:
    if members:
        raise InputError(
            f"{option('members')} chooses among an archive's members; in files, "
            f"{option('columns')} and {option('where')} choose what is read"
        )
    table = read_joint(files, **reading)
    total, names = table.values.sum(axis=1), list(table.names)
    descriptions = Descriptions.of(table)
    return Losses(columns_of(table), total, names, descriptions, table.weights, table._draws)


def _opened(archive: Any, members: Members, where: Where, separate: bool) -> Losses:
    """What to price in an archive: a total with its units, or else separate members.

    A portfolio archive holds only the total of all its units. A choice among those units is
    therefore priced member by member.
    """
    chosen = choose(archive, members, where)
    held, names, descriptions = chosen.result, chosen.names, Descriptions.of(chosen.fits)
    if isinstance(held, Joint) and not separate:
        sums = plan_sums(chosen.fits._facts, names, split=True, by_event=True)
        # Members of several bases or views have no one total.
        if len(sums.members) == 1 and len(added := sums.members[0]) > 1:
            log_notices(sums.notices)
            joint = held._only(chosen.places[added])
            return Losses(
                joint, joint.total(), [names[at] for at in added], descriptions.take(added)
            )
    is_whole = chosen.is_whole and not separate
    if is_whole and isinstance(held, pricing.Portfolio):
        return Losses(held, held.total, names[:-1], descriptions.take(range(len(names) - 1)))
    if is_whole and isinstance(held, Discrete) and held.joint:
        total = held.map(lambda losses: losses.sum(), lipschitz=held.points.shape[-1] ** 0.5)
        return Losses(held, total, names, descriptions)
    if not names:
        raise InputError(f"{chosen.path or 'the source'} has no members")
    return Losses(None, chosen.separate, names, descriptions)


def _assets_at(level: float, losses: Losses) -> Any:
    """The VaR at a level, with a notice if the archive does not keep that VaR exact."""
    risk, level = losses.risk, check_number(option("assets_level"), level, 0, 1)
    if isinstance(risk, np.ndarray):
        risk = Discrete(risk, np.ones(len(risk)) if losses.weights is None else losses.weights)
    is_estimated = isinstance(risk, PWL) and np.less(*risk.quantile_bounds(level)).any()
    if is_estimated and isinstance(losses.joint, Joint):
        # Exact levels belong to the members' own fits, so naming one would not help their total.
        lower, upper = amounts(risk.quantile_bounds(level))
        notice = (
            "the assets are the VaR of the joint archive's total, which is an estimate; the "
            f"sample's VaR is between about {lower} and {upper}. Price the files themselves for "
            "the exact one"
        )
        log_notices([notice])
    elif is_estimated:
        far_off = (
            "" if losses.joint is None else ", and a unit's premium and capital can be far off"
        )
        notice = (
            f"the archive does not keep {option('assets_level')} exact, so the assets are its "
            f"fit's VaR and not the sample's{far_off}; name the level in {option('exact_var')} "
            "when the archive is made"
        )
        log_notices([notice])
    return risk.quantile(level)


def _distortions(given: Any, losses: Losses, target: dict[str, Any], assets: Any) -> list[Any]:
    """The distortions as they were given, or the families calibrated to the target."""
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not target:
        return [*map(pricing.as_distortion, several)] or [pricing.distortions.Wang(_DEFAULT_SHIFT)]
    if "return_on_capital" in target and assets is None:
        notice = (
            f"without {option('assets')} or {option('assets_level')}, the return is on assets "
            "equal to the worst simulated loss, which moves far from one run to the next"
        )
        log_notices([notice])
    return [
        pricing.calibrate(family, losses.risk, **target, assets=assets, weights=losses.weights)
        for family in several or [getattr(pricing.distortions, name) for name in _FAMILIES]
    ]


def _compressed(
    losses: Losses, accuracy: float, allocation_accuracy: float, exact: Any
) -> pricing.Portfolio:
    """Compress the sample into a portfolio.

    The number of independent draws is taken from the reader, because one simulated year may fill
    several rows, and years without loss may share one.
    """
    made = pricing.compress_portfolio(
        losses.joint, accuracy, allocation_accuracy, weights=losses.weights, exact_var=exact
    )
    total, units = (fits._replace(draws=losses.draws) for fits in (made.total, made.units))
    return replace(made, total=total, units=units)


def _exact_levels(given: Sequence[float] | None, assets_level: float | None) -> list[float] | str:
    """The levels to keep exact. They include the assets' level, unless the user asked for none."""
    if given is None and assets_level in (None, *USUAL_LEVELS):
        return "usual"
    levels = list(USUAL_LEVELS if given is None else given)
    return [*levels, assets_level] if levels and assets_level and assets_level < 1 else levels
