"""Find names that are probably one name written in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from mcp_clearing.market.schema import MAX_ZONES

_LONGEST = 40
# Cyrillic and Greek letters that are drawn like Latin ones, and Latin ones that have no plain form in Unicode.
_AS_LATIN = str.maketrans(
    "АВЕКМНОРСТУХІЈЅаеорсухіјѕΑΒΕΖΗΙΚΜΝΟΡΤΥΧονØøŁłıĐđ", "ABEKMHOPCTYXIJSaeopcyxijsABEZHIKMNOPTYXovOoLliDd"
)
_AS_DIGITS = str.maketrans("OoIl", "0011")

Pair = tuple[str, str]


def same_but_for_form(names: Iterable[str]) -> Iterator[Pair]:
    """Pairs that differ in spacing, punctuation, accents, alphabet or leading zeros: `DE-LU` and `DE_LU`."""
    return _sharing(names, _plain)


def same_to_the_eye(names: Iterable[str]) -> Iterator[Pair]:
    """Pairs in which a letter stands for a digit: `NO1` and `N01`."""
    return _sharing(names, lambda name: _plain(name.translate(_AS_DIGITS)))


def slips(suspects: Iterable[str], known: Iterable[str], *, any_letter: bool = False) -> Iterator[Pair]:
    """Each suspect with the known names that are one letter from it. Numbers must agree: `NO1` is not `NO2`.

    A changed letter in a short code or a closing label counts only with `any_letter`.
    """
    by_remnant = defaultdict(list)
    for name in known:
        for remnant in _remnants(name):
            by_remnant[remnant].append(name)
    for suspect in suspects:
        near = {name for remnant in _remnants(suspect) for name in by_remnant.get(remnant, ())}
        yield from ((suspect, name) for name in sorted(near) if _is_slip(suspect, name, any_letter))


def _sharing(names: Iterable[str], form: Callable[[str], str]) -> Iterator[Pair]:
    first: dict[str, str] = {}
    for name in names:
        if (key := form(name)) and first.setdefault(key, name) != name:
            yield first[key], name


def _plain(name: str) -> str:
    """Letters and numbers only. Numbers stay apart, as node 1-11 is not node 11-1."""
    letters = unicodedata.normalize("NFKD", name).translate(_AS_LATIN).casefold()
    return "".join(
        f"<{word.lstrip('0')}>" if word.isdecimal() else word for word in re.findall(r"\d+|[^\W\d_]+", letters)
    )


@lru_cache(maxsize=MAX_ZONES)
def _letters_and_numbers(name: str) -> tuple[str, str]:
    plain = _plain(name)
    return re.sub(r"<\d*>", "", plain), "".join(re.findall(r"<\d*>", plain))


def _remnants(name: str) -> set[tuple[str, str]]:
    """The name less any one letter. Two names that are a slip apart have one of these in common."""
    letters, numbers = _letters_and_numbers(name)
    if not 2 <= len(letters) <= _LONGEST:
        return set()
    return {(letters[:place] + letters[place + 1 :], numbers) for place in range(len(letters) + 1)}


def _is_slip(first: str, second: str, any_letter: bool) -> bool:
    one, other = _letters_and_numbers(first)[0], _letters_and_numbers(second)[0]
    if len(one) != len(other):
        return True
    places = [place for place in range(len(one)) if one[place] != other[place]]
    if len(places) == 2:
        return places[1] == places[0] + 1 and sorted(one) == sorted(other)
    # One letter is all that tells DE from DK, or Zone A from Zone B.
    is_label = places == [len(one) - 1] and all(re.search(r"[A-Z]$|[\W_][a-z]$", name) for name in (first, second))
    return len(places) == 1 and (any_letter or (len(one) > 3 and not is_label))
