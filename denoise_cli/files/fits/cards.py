"""The header cards that a restored image must keep."""

import re
from contextlib import suppress

from astropy.io import fits

from denoise_cli.files.fits.units import Unit

SUMS = re.compile("CHECKSUM|DATASUM")
TILE_CODING = re.compile(
    rf"{SUMS.pattern}|NAXIS\d|PCOUNT|THEAP|T(FIELDS|(TYPE|FORM|UNIT)\d+)"
    r"|Z(HECKSUM|DATASUM|CMPTYPE|(NAME|VAL|TILE)\d+|QUANTIZ|DITHER0|SCALE|ZERO|BLANK|MASKCMP|SIMPLE|EXTEND|BLOCKED"
    r"|TENSION|[PG]COUNT)"
)
"""The cards that may change when the samples do."""


def lasting_cards(unit: Unit) -> list[tuple[str, object]]:
    """Each one's name for the user, and its value."""
    cards: list[tuple[str, object]] = []
    for card in unit.header.cards:
        # A card that breaks the standard has no value to compare. It is copied all the same.
        with suppress(fits.VerifyError):
            if card.keyword in ("HISTORY", "COMMENT"):
                # We add a line, so each of the old ones is looked for by itself.
                cards.append((f"{card.keyword} card '{card.value}'", ""))
            elif (card.keyword, card.value) == ("EXTNAME", "COMPRESSED_IMAGE"):
                continue  # It names the table of tiles, not the image.
            elif card.keyword and not (TILE_CODING if unit.is_compressed else SUMS).fullmatch(card.keyword):
                cards.append((f"{card.keyword} card", card.value))
    return list(dict.fromkeys(cards))
