"""What the name of a column says about it."""

import difflib
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from ..._support.errors import InputError
from ..._support.text import listing
from .._options import ReadOptions

_YEARS = "year|yr|period|sim|simulation|trial|iteration|iter|scenario|simyear|simulationyear"
_MEMBERS = (
    "contract|treaty|layer|unit|member|line|lineofbusiness|lob|portfolio|segment|account|summary"
    "|program|programme|cedant|cedent|deal"
)
_RECORDS = "event|claim|policy|pol|loss|risk|location|loc|sample|row|record|run|item|obs|path"
_NUMBER = "id|no|nr|num|number|index|idx|key|code|ref"
_EVENTS = "event|evt|storm|quake|rup|rupture"
_SIMULATED = "sim|simulated|simulation|stochastic|trial|model|catalog|catalogue"
_OF_A_RATE = "event|annual|ann|yearly|arrival|occurrence|occ|poisson|mean|expected|of|per|year|pa"

YEAR = re.compile(f"({_YEARS})({_NUMBER})?")
EVENT = re.compile(f"event({_NUMBER})?")
# These two count only in a table that has no column with the usual name.
OTHER_YEAR = re.compile(f"({_SIMULATED})(year|yr|period)({_NUMBER})?|yearof({_SIMULATED})")
OTHER_EVENT = re.compile(f"({_EVENTS})({_NUMBER}|name)|(ev?|cat|catastrophe|occ|occurrence)id")
MEMBER = re.compile(f"id|name|({_MEMBERS})({_NUMBER}|name)?")
WEIGHT = re.compile("(period|year|sim|scenario|trial|sample)?(weights?|wt|prob|probability)")
MASS = re.compile("p|pmf|mass|density|likelihood|ptotal")
RATE = re.compile(f"({_OF_A_RATE})*(rate|freq|frequency|lambda)({_OF_A_RATE})*")
EVENT_ID = re.compile(f"{_NUMBER}|name|({_EVENTS})({_NUMBER}|name)?")
LOSS = re.compile("loss|mean|amount|gross|net|damage|cost|claim|severity|value")
SURE_LOSS = re.compile("loss|claim|payout|recover")
NO_RATE = re.compile(f"{SURE_LOSS.pattern}|ratio|share|percent|pct")
ROW_NUMBER = re.compile(rf"(row|record)?({_NUMBER})|row|obs|unnamed\d+|level\d|(nulldask)?index.*")
VIEW = re.compile(
    f"((loss|sample|catalog|catalogue|result)type|(financial|loss)?perspective|persp|catalog"
    f"|catalogue|anls|analysis|rlz|reali[sz]ation|view)({_NUMBER}|name|sid)?"
)
WHEN = re.compile(
    "(event|occ|occurrence|loss|julian)?(month|day|dayofyear|hour|minute|time|seq|sequence)"
    f"({_NUMBER})?|(occ|occurrence)({_NUMBER})"
)
# Rows that differ in one of these columns are parts of one loss, even if they make a complete grid.
PART = re.compile(
    f"{MEMBER.pattern}|(sub)?(region|peril|hazard|country|state|province|county|territory|zone"
    "|cresta|postcode|zip|area|location|loc|site|asset|building|coverage|cover|class|branch|product"
    f"|division|entity|business|businessunit|claim|loss|policy|risk|item)({_NUMBER}|name)?"
)
PART_OF_A_YEAR = re.compile(f"(quarter|season|month|week|day)({_NUMBER})?")
DRAW = re.compile(f"{YEAR.pattern}|(path|sample|draw|run|rep|replicate|seed)({_NUMBER})?")
CHAIN = re.compile(f"chain({_NUMBER})?")
RECORD = re.compile(
    f"(id)?(claim|policy|pol|risk|location|loc|row|record|obs|{_MEMBERS})({_NUMBER})?"
)
RATE_UNIT = re.compile(f"{RATE.pattern}units?")
CONTRACT_DATE = re.compile("incep|expir|effective|policy|renew|report|paid|settle")
INDEPENDENT_DEVIATION = re.compile(
    "(sd|sdev|std|stdev|stddev|standarddeviation)(i|ind|indep|independent|loss)?"
)
CORRELATED_DEVIATION = re.compile("(sd|sdev|std|stdev|stddev)(c|cor|corr|correlated)")
WHOLE_DEVIATION = re.compile("(total|loss)(sd|sdev|std|stdev|stddev|standarddeviation)|sdtotal")
OTHER_SPREAD = re.compile(f"{WHOLE_DEVIATION.pattern}|cv|variance")
EXPOSURE = re.compile("exp|expval|expvalue|(max|total)?exposure|exposurevalue|maxloss")
# A column under two rows of headings is called like `gross/Total`.
TOTAL_COLUMN = r"(?i)(^|/)[ _.*-]*((grand[ _.-]*)?total([ _.-]*loss(es)?)?|sum)[ _.*:-]*($|/)"
TOTAL_LABEL = r"(?i)^(all|sum|(.* )?(sub-?)?totals?)$"
SUM_LABEL = r"(?i)^\s*(all|sum|(.*\b)?(sub-?)?totals?\b.*)\s*$"
_PERSPECTIVES = {
    "groundup",
    "gu",
    "gul",
    "il",
    "ri",
    "gross",
    "net",
    "ceded",
    "retained",
    "insured",
}
# These count only among other perspectives, since alone they may be countries.
_PERSPECTIVE_CODES = {"gr", "rl", "rn", "rp"}
_WHOLE_LOSSES = {"groundup", "gu", "gul", "gross", "gr"}

_IDENTIFIER = re.compile(
    f"({_YEARS}|{_MEMBERS}|{_RECORDS})({_NUMBER})|id({_MEMBERS}|{_RECORDS})|{_YEARS}|{_NUMBER}"
    r"|event|row|obs|sidx|unnamed\d+|indexlevel\d+|month|day|hour|minute|quarter|week|rank"
    "|(accident|underwriting|uw|policy|calendar|loss|occ|occurrence|event|julian)(year|month|day)"
    f"|{OTHER_YEAR.pattern}|{OTHER_EVENT.pattern}"
)
_TERMS = re.compile(
    "limit|deductible|retention|attachment|censored|(impacted)?exposure(value)?|expvalue|tiv"
    "|stddev[ic]?|sdloss|lat|latitude|lon|longitude|returnperiod"
)
# `Table` adds this ending to a name that two columns share, as they may after a join.
_PLACE = re.compile(r" \(column \d+\)$")


@lru_cache(maxsize=2**12)
def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", _PLACE.sub("", name).replace("#", "no").casefold())


def same_name(first: str, second: str) -> bool:
    return first.casefold().split() == second.casefold().split()


def find_names(
    names: Sequence[str],
    patterns: Sequence[str],
    option: str,
    noun: str,
    unmatched: list[str] | None = None,
) -> list[int]:
    """The positions of the names that a user typed, in any case, with commas or with wildcards.

    A pattern that matches nothing is an error, or a notice in `unmatched` if that is given.
    """
    positions = {name: position for position, name in enumerate(names)}

    def matches(pattern: str) -> list[int]:
        if pattern in positions:
            return [positions[pattern]]
        found = [at for at, name in enumerate(names) if same_name(name, pattern)]
        if not found and "," in pattern:
            return [at for part in pattern.split(",") if part.strip() for at in matches(part)]
        wildcard = pattern.strip().casefold()
        found = found or [at for at, n in enumerate(names) if fnmatchcase(n.casefold(), wildcard)]
        if not found:
            close = difflib.get_close_matches(pattern, names[:10_000], 1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {listing(names)}"
            message = f"{option}: no {noun} is named {pattern!r}; {hint}"
            if unmatched is None:
                raise InputError(message)
            unmatched.append(message)
        return found

    return list(dict.fromkeys(at for pattern in patterns for at in matches(pattern)))


def may_name_members(name: str, options: ReadOptions) -> bool:
    if any(same_name(name, part) for by in options.by for part in (by, *by.split(","))):
        return True
    return not options.by and MEMBER.fullmatch(key(name)) is not None and key(name) != "summaryid"


@lru_cache(maxsize=2**12)
def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", _PLACE.sub("", name))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold())) or ("",)


def names_identifier(name: str) -> bool:
    """Whether whole numbers under this name are labels, like `sim`, `IDpol` or `policy_id`."""
    words = _words(name)
    # `ID 17` heads the losses of one member.
    is_id = "id" in (words[0], words[-1]) and not words[-1].isdecimal()
    is_id |= words[-1] in ("code", "sid") or key(name) in ("anlsid", "rlzid", "rupid")
    return is_id or _IDENTIFIER.fullmatch(key(name)) is not None


def perspective(name: str) -> str:
    """The word, such as `gross` or `net`, that says whose loss a column is; empty if none does."""
    words = " ".join(_words(name)).replace("ground up", "groundup").split()
    return next((word for word in words if word in _PERSPECTIVES), "")


def names_the_whole(name: str, others: Iterable[str]) -> bool:
    """Whether one name has a word for the whole loss, such as `gross`, and the others have none."""
    return perspective(name) in _WHOLE_LOSSES and _WHOLE_LOSSES.isdisjoint(map(perspective, others))


def are_perspectives(labels: Iterable[str]) -> bool:
    """Whether labels are like `gross` and `net`. `net` and `ceded` alone are parts of one loss."""
    found = {key(x) if key(x) in _PERSPECTIVE_CODES else perspective(x) for x in labels}
    return len(found) > 1 and "" not in found and not found.isdisjoint(_WHOLE_LOSSES)


def names_date(name: str) -> bool:
    words = _words(name)
    is_date = {"date", "datum", "timestamp", "datetime"} & {words[0], words[-1]}
    return bool(is_date) and words[-2:] != ("to", "date")


def names_total(name: str) -> bool:
    """Whether a column, or a file within its folder, is called a total."""
    return re.search(TOTAL_COLUMN, name.rpartition("/")[2]) is not None


def names_terms(name: str) -> bool:
    """Whether a name is that of a figure which stands beside losses, like `Limit`."""
    return _TERMS.fullmatch(key(name)) is not None
