"""The tables of `pwljax price`. Each is printed, and given as columns for a file."""

from typing import Any, NamedTuple

from .._support.text import names_or_places
from ._output import aligned, say

_MEMBERS_SHOWN = 40


class Losses(NamedTuple):
    """What is allocated, or None; and what is priced: its total, or members on their own."""

    joint: Any
    risk: Any
    weights: Any = None


class Layer(NamedTuple):
    attachment: float
    limit: float

    def __str__(self) -> str:
        return f"{self.limit:,.15g} xs {self.attachment:,.15g}".replace("inf", "unlimited")


def _heading(g: Any) -> str:
    """The distortion, and for CCoC the return, which its discount is easily taken for."""
    from ..pricing import distortions

    if g.batch_shape:
        return type(g).__name__
    if isinstance(g, distortions.CCoC) and g.discount < 1:
        return f"{g!r}: a return of {100 * g.discount / (1 - g.discount):.4g}% on capital"
    return repr(g)


def of_units(losses: Losses, g: Any, assets: Any) -> dict[str, Any]:
    """Print the allocation, and give its table."""
    from .. import pricing

    allocation = pricing.allocate(losses.joint, g, assets, losses.weights)
    say(f"{_heading(g)}\n{allocation!r}\n")
    table = allocation.to_dict()
    return {"distortion": [repr(g)] * len(table["unit"]), **table}


def _money(figures: dict[str, float]) -> list[str]:
    """A row of amounts. The ends of a range are rounded outwards, so that it still holds."""
    import numpy as np

    from ..pricing import amounts

    largest = max(abs(value) for value in figures.values() if np.isfinite(value))
    step = min(10 ** (np.floor(np.log10(largest or 1)) - 5), 1 if largest < 1e15 else np.inf)
    outwards = {"least": np.floor, "most": np.ceil}
    rounded = [
        rounding(value / step) * step if (rounding := outwards.get(name.split("_")[-1])) else value
        for name, value in figures.items()
    ]
    return [text.replace("nan", "-") for text in amounts(rounded)]


def of_members(losses: Losses, g: Any, assets: Any) -> dict[str, Any]:
    """Print each member's own price and its certified interval, and give them as a table."""
    import numpy as np

    from .. import pricing
    from ..distributions import Claims, Discrete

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
    claim = ", with the certified range of its sample's premium"
    caption = f"Each member on its own{claim if tied.any() else '; no range is certified'}"
    return _members_table(g, caption, names_or_places(risk.names, len(risk)), figures)


def of_layer(losses: Losses, g: Any, layer: Layer) -> dict[str, Any]:
    """Print a layer's price on the total or on each member, and give it as a table."""
    import numpy as np

    from .. import pricing
    from ..distributions import Claims, Discrete

    risk, is_sample = losses.risk, isinstance(losses.risk, np.ndarray)
    if is_sample:
        ceded = np.clip(risk - layer.attachment, 0, layer.limit)
    else:
        fit = risk.to_pwl() if isinstance(risk, Discrete) else risk
        ceded = fit.ceded(*layer)
    figures = {
        "loss": pricing.price(ceded, pricing.distortions.TVaR(0), weights=losses.weights),
        "bid": pricing.price(ceded, g, side="bid", weights=losses.weights),
        "premium": pricing.price(ceded, g, weights=losses.weights),
    }
    exact = [figures[name] for name in ("premium", "premium", "loss", "loss")]
    if is_sample:
        ends, claim = np.array(exact), ", priced exactly on its sample"
    elif (tied := Claims(fit).tied).any():
        bounds = *pricing.layer_price_bounds(risk, g, *layer), *fit.layer_bounds(*layer)
        ends = np.where(tied, bounds, np.nan)
        claim = ", with the certified ranges of the sample's premium and loss"
    else:
        ends, claim = np.full_like(exact, np.nan), "; no range is certified"
    figures |= zip(("at_least", "at_most", "loss_at_least", "loss_at_most"), ends, strict=True)
    names = names_or_places(risk.names, len(risk)) if losses.joint is None else ["total"]
    columns = {name: np.atleast_1d(values) for name, values in figures.items()}
    table = _members_table(g, f"The layer {layer}{claim}", names, columns)
    return table | {term: np.full(len(names), value) for term, value in layer._asdict().items()}


def _members_table(
    g: Any, caption: str, names: list[str], figures: dict[str, Any]
) -> dict[str, Any]:
    """Print the figures, and give them with a row for every member."""

    title = type(g).__name__ if g.batch_shape else repr(g)
    parameters = {"parameter": g.parameter} if g.batch_shape else {}
    rows = [["member", *(name.replace("_", " ") for name in figures | parameters)]]
    for at, name in enumerate(names[:_MEMBERS_SHOWN]):
        money = _money({figure: column[at] for figure, column in figures.items()})
        rows.append([name, *money, *(f"{p[at]:.6g}" for p in parameters.values())])
    say(f"{_heading(g)}\n{caption}\n{aligned(rows)}")
    more = len(names) - _MEMBERS_SHOWN
    say(f"and {more:,} more, which -o writes\n" if more > 0 else "")
    return {"distortion": [title] * len(names), "member": names, **figures, **parameters}
