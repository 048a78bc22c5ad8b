"""`pwljax verify`."""

from .._output import counted, printable, say
from .._reading import Archive, Reading, Sources, with_reading

_PROBLEMS_SHOWN = 20


@with_reading
def verify(archive: Archive, files: Sources, *, reading: Reading) -> None:
    """Recompute an archive's true errors from its source, and fail if the two do not match.

    The files are read as they were for compress, so their options need not be repeated.
    """
    from ...io import verify_files

    found = verify_files(archive, files, **reading)
    if not found:
        problems = [f"\n  {name!r} {problem}" for name, problem in found.problems.items()]
        if len(problems) > _PROBLEMS_SHOWN:
            problems[_PROBLEMS_SHOWN:] = [f"\n  and {len(problems) - _PROBLEMS_SHOWN:,} more"]
        note = f"\n{found.note}." if found.note else ""
        raise ValueError(f"{archive} does not match its source:{''.join(problems)}{note}")
    worst = int(found.true_error.argmax())
    say(
        f"{archive} matches its source: {counted(len(found.names), 'member')}, "
        f"{found.hashed.sum():,} of them also by hash.\n"
        f"The worst true error of compression is {found.true_error[worst]:.3g} "
        f"({printable(found.names[worst])}), within its certified "
        f"{found.certified_error[worst]:.3g}."
    )
