"""The codebook of ns-3's mmWave module: the array's attributes, two counts, then `(re,im)` weights a beam."""

from functools import partial
from itertools import islice

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.source import Source
from drivers.codebook.weights import draft_of_weights
from drivers.files.cells import parse_number, plain_name
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import notice

_WITHOUT_BRACKETS = str.maketrans('(),;"', "     ")


def judge(source: Source) -> Fit[ParsedCodebook]:
    if not source.head or not source.head[0].strip('"').startswith("ns3::"):
        return Fit("its first line is not ns3::UniformPlanarArray")
    return Fit("its first line names an ns-3 array", Evidence.STATED, partial(_read, source))


def _read(source: Source) -> ParsedCodebook:
    settings: dict[str, float | None] = {}
    counts: list[float] = []
    rows = []
    for line, text in islice(source.lines(), 1, None):
        words = text.translate(_WITHOUT_BRACKETS)
        if words.strip()[:1].isalpha():
            name, *value = words.split()
            settings[plain_name(name)] = parse_number(".".join(value))
        elif len(counts) < 2:
            counts += source.numbers(line, words, 1)
        else:
            rows.append(np.array(source.numbers(line, words, 2 * int(counts[1]))).view(complex))
    columns, lines = settings.get("numcolumns") or 0.0, settings.get("numrows") or 0.0
    if not rows or len(rows) != counts[0]:
        raise source.error(
            None, f"has {len(rows):,} lines of weights, not as many as it promises; save it again"
        )
    if not (columns >= 1 and columns.is_integer() and columns * lines == len(rows[0]) and lines.is_integer()):
        raise source.error(
            None, f"NumRows times NumColumns must be its {len(rows[0]):,} elements; correct them"
        )
    across, up = (settings.get(f"antenna{way}spacing") or 0.5 for way in ("horizontal", "vertical"))
    if not (0.05 <= across <= 4 and 0.05 <= up <= 4):
        raise source.error(None, "the spacings must be from 0.05 to 4 wavelengths; correct them")
    if min(columns, lines) > 1 and across != up:
        notice(
            source.path, f"the spacing {across:g} is used both ways, so elevations are off; the search is not"
        )
    draft = ParsedCodebook(
        [*map(Beam, range(len(rows)))], elements=(int(columns), int(lines)), ids_given=False
    )
    draft.spacing = across if columns > 1 else up
    # ns-3 multiplies the weights into a channel whose phase rises towards positive angles.
    return draft_of_weights(source, np.array(rows).conj(), "rows", draft)
