"""Lists of numbers from the command line, and text for the terminal."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from .._support.errors import InputError
from .._support.text import aligned as aligned
from .._support.text import counted as counted
from .._support.text import printable as printable
from .._support.text import say as say


def numbers(option: str, given: Iterable[str] | None) -> list[float]:
    """The values of an option that may be repeated or hold commas. `99.5%` is 0.995."""
    values = []
    for word in (word for text in given or () for word in text.replace(",", " ").split()):
        try:
            if len(word) > 1 and word.startswith("00"):
                raise ArithmeticError  # the tail of 1,000
            values.append(float(Decimal(word.removesuffix("%")) / (100 if "%" in word else 1)))
        except ArithmeticError:
            raise InputError(
                f"{option} takes numbers with commas between them and none inside, not {word!r}"
            ) from None
    return values


def number(option: str, text: str | None) -> float | None:
    """The value of an option that takes one number, if it was given."""
    if text is None:
        return None
    if len(values := numbers(option, [text])) != 1:
        raise InputError(f"{option} takes one number without separators, not {text!r}")
    return values[0]


def words(given: Iterable[str] | None) -> list[str]:
    """The values of an option that may be repeated or hold commas."""
    return [word.strip() for text in given or () for word in text.split(",") if word.strip()]


@contextmanager
def warnings_as_notices() -> Iterator[None]:
    """Show the library's warnings as plain lines, without the places in our source."""
    from ..io import log_notices

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    # JAX's own warnings are shown as usual, because our hook for them removes a damaged entry from
    # its cache.
    of_jax = [warning for warning in caught if "jax" in Path(warning.filename).parent.parts[-3:]]
    for warning in of_jax:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    log_notices([str(warning.message) for warning in caught if warning not in of_jax])


def say_basis(facts: Any) -> None:
    """Print the basis of the members that have these facts, if it is known."""
    from ..distributions import basis_words

    if basis := basis_words(facts):
        say(f"Basis    {basis}")


def abridged(lines: Sequence[str], most: int | None) -> list[str]:
    """The first `most` lines, and a last one that counts the others."""
    shown = list(lines[:most])
    return shown if len(shown) == len(lines) else [*shown, f"and {len(lines) - len(shown):,} more"]


def size(count: float) -> str:
    """A number of bytes, as 1.2 MB."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
