"""Names as a reader sees them, so that two spellings that print alike are one UE or one class."""

from __future__ import annotations

import unicodedata

# Characters that print as nothing, though Unicode does not class them as format or control characters:
# the grapheme joiner, the Hangul fillers and the variation selectors.
_BLANKS = frozenset("\u034f\u115f\u1160\u3164\uffa0") | frozenset(map(chr, range(0xFE00, 0xFE10)))


def visible_name(name: str) -> str:
    """Return ``name`` without the differences that a reader cannot see.

    Invisible characters, such as a zero-width space or a byte order mark, are dropped. Every run of spaces of any kind
    becomes one plain space, and those at the ends are dropped. An accent that is stored apart from its letter is joined to
    it (Unicode's form NFC). Differences that show, such as capitals or a superscript, stay.
    """
    if not (name.isascii() and name.isprintable()):
        name = unicodedata.normalize("NFC", "".join(filter(_takes_room, name)))
    return " ".join(name.split())


def _takes_room(character: str) -> bool:
    """Return whether a character prints as a sign or as a space."""
    if character.isspace():
        return True
    return unicodedata.category(character) not in ("Cf", "Cc") and character not in _BLANKS
