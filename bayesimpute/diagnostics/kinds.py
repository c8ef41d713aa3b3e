"""Sentences about a wide table, gathered by kind so that a person can read them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from .._errors import counted

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NAME = rf"(?:{_QUOTED}|\([^()]*\)|-?\d[\d,.]*(?<![,.])%?)"
_NAMES = rf"{_NAME}(?:(?:, | and ){_NAME})*(?: more)?"
_OPENING = re.compile(rf"(?:In group .*?: )?(?:Columns? ({_NAMES}):? )?")
_TELLING_WORDS = 7


def kind_of(sentence: str) -> str:
    """What sentences of one kind share: their first words, but for names and numbers."""
    rest = _OPENING.sub("", sentence, count=1)
    words = re.sub(_NAMES, "_", rest).split()[:_TELLING_WORDS]
    return " ".join(word.rstrip(",.:;").removesuffix("s") for word in words)


def columns_of(sentence: str) -> list[str]:
    """The columns that a sentence opens with, or else the first that it names, as written."""
    opening = _OPENING.match(sentence)
    assert opening is not None
    if opening[1]:
        return re.findall(_NAME, re.sub(r" and [\d,]+ more$", "", opening[1]))
    return re.findall(_QUOTED, sentence[opening.end() :])[:1]


@dataclass(frozen=True)
class Alike:
    """Sentences of one kind."""

    sentences: list[str]

    def line(self, *, brief: bool = False) -> str:
        """The first of them, and the columns of the others. If `brief`, without its remedy."""
        first, *others = self.sentences
        own = columns_of(first)
        names = list(dict.fromkeys(name for one in others for name in columns_of(one)))
        names = [name for name in names if name not in own]
        if brief:
            first = re.split(r"(?<=\.) (?=[A-Z])", first, maxsplit=1)[0]
        if not names:
            return first + f" The same holds in {counted(len(others), 'more case')}." * bool(others)
        room = 1 if brief else 3 if sum(map(len, names[:8])) > 80 else 8
        if len(names) > room:
            names = [*names[:room], f"{len(names) - room:,} more"]
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        return f"{first} The same holds for {listed}."


def by_kind(sentences: Iterable[str]) -> list[Alike]:
    """In the order in which each kind first comes."""
    kinds: dict[str, list[str]] = {}
    for sentence in dict.fromkeys(sentences):
        kinds.setdefault(kind_of(sentence), []).append(sentence)
    return [Alike(alike) for alike in kinds.values()]


def condensed(sentences: Iterable[str], most: int = 3) -> list[str]:
    """One line in place of each kind that has more than `most` sentences."""
    return [
        line
        for alike in by_kind(sentences)
        for line in (alike.sentences if len(alike.sentences) <= most else [alike.line()])
    ]
