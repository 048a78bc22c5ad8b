"""Archives of the shards of one simulation, pooled into one."""

from collections.abc import Sequence

from ... import aggregation
from ..._support.atomic import StrPath, check_apart, check_writable
from ..._support.errors import InputError
from ..._support.wildcards import expand_paths
from ...distributions import PWL
from .._archive.choosing import Members, Where, choose, matching_names
from .._archive.results import save
from .._jobs.paths import as_list


def merge_archives(
    archives: StrPath | Sequence[StrPath],
    output: StrPath,
    *,
    accuracy: float | None = None,
    members: Members = None,
    where: Where = None,
    overwrite: bool = False,
) -> PWL:
    """Pool archives of shards of the same samples, member by member. This is not a sum of risks.

    For fits in memory, see `pj.merge`.

    Args:
        archives: Their paths, which may hold `*`.
        output: The archive to write.
        accuracy: As for `pj.merge`.
        members, where: Which members to keep, as in `report`. A member is kept if it matches in
            any one of the archives.
        overwrite: Replace `output` if it exists.

    Returns:
        The fits that were saved, of the shape `(members,)`.

    Example:
        >>> import pwljax as pj
        >>> pj.save("run1.parquet", pj.compress({"motor": [0, 10]}))
        >>> pj.save("run2.parquet", pj.compress({"motor": [20, 30]}))
        >>> pj.io.merge_archives("run*.parquet", "pooled.parquet").mean().round(6).tolist()
        [15.0]
    """
    paths, seen = expand_paths(as_list(archives)), set()
    check_apart(output, paths)
    check_writable(output, overwrite)
    for path in paths:
        if (place := path.expanduser().resolve()) in seen:
            raise InputError(f"{path} is named twice, which would count its simulations twice")
        seen.add(place)
    shards = [choose(path, needs_fits_for="merging") for path in paths]
    if members or where:
        names = matching_names(shards, members, where)
        shards = [shard.named(names) for shard in shards]
    pooled = aggregation.merge([shard.fits for shard in shards], accuracy=accuracy)
    save(output, pooled, overwrite=overwrite, notes={"shards": [path.name for path in paths]})
    return pooled
