"""What a spectrum file says of itself, in its headings, titles and instrument settings."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from qnm_plugins.spectra.units import parse_frequency_unit, parse_unit, why_not_density
from qnm_plugins.tables.table import Column, Note, Table

_FREQUENCY_WORD = r"freq[a-z]*|offset|fourier|omega|ω|\bf\b|\bnu\b|\bν\b"
_FREQUENCY_UNIT = r"[kmg]?hz|[km]?rad/[mµμun]?s"
_AXIS_UNIT = re.compile(
    rf"(?:(?:{_FREQUENCY_WORD}|\bx\b)(?:/time)?[ _-]*(?:axis[ _-]*)?(?:units?)?"
    rf"[\s\"',;:=(\[/_]+(?:(?:is|are)\s+)?(?:in\s+)?)({_FREQUENCY_UNIT})(?![\w²^/])",
    re.IGNORECASE,
)
_DECLARED = re.compile(r"units?[\s\"',;:=]+([^\s\"',;]+)", re.IGNORECASE)
# "Carrier power (dBm), 5" is a setting, and not the unit of the trace.
_IN_DBM = re.compile(r"(?i)(?:[(\[]|\bin )(dbm)\b(?!/|[)\]]?[\s\"',;:=]+[+-]?\d)")
_PER_HERTZ = re.compile(r"(?:/|per)[\s_]*\S{0,8}hz|hz\W{0,3}[-−⁻]|/\s*\(rad", re.IGNORECASE)
_QUANTITIES = {
    "rin": r"(?<![a-z])rin(?![a-z])|intensity[ _-]noise|relative[ _-]intensity",
    "am": r"(?<![a-z])am[ _-]noise|^am(?![a-z ])|^am \(",
    "phase": r"phase[ _-]noise",
    "frequency": r"frequency[ _-]noise",
    # Labs say this of RIN, of AM noise and of δΩ/Ω alike.
    "unclear": r"amplitude[ _-]noise",
}
_PEAK = r"(?<![a-z])(?:v ?)?(?:peak|pk|p-?p|0-p)(?![a-z])(?![ _-]*(?:hold|det|search|mark|at|\d))"
_PEAK_HEADING = re.compile(_PEAK, re.IGNORECASE)
_PEAK_SETTING = re.compile(
    rf"(?:amplitudes?|units?|scal\w+|volts?|values)\W+(?:(?:are|in) )*{_PEAK}", re.I
)
_SIDES = {
    True: r"(?<!not )\b(?:two|double|2)[ _-]?sided",
    False: r"(?<!not )\b(?:one|single|1)[ _-]?sided",
}


class Claim(NamedTuple):
    """A statement in the file. It is firm if it is a heading or a line such as ``unit: ...``."""

    text: str
    line: int | None
    firm: bool


def _notes(table: Table) -> Iterator[Note]:
    notes = table.notes[:2000]
    if len(table.columns) == 2:
        # A title of two words cannot be told from two headings.
        notes += (Note(table.header_line, " ".join(column.header for column in table.columns)),)
    return (Note(line, text[:300]) for line, text in notes)


def _units_in(text: str) -> Iterator[tuple[str, bool]]:
    """Each unit of density in a text, and whether a number stands before it."""
    if not _PER_HERTZ.search(text):
        return
    words = list(re.finditer(r"[^\s,;:=\"'\[\]_]+", text))
    first = 0
    while first < len(words):
        for last in range(min(first + 4, len(words) - 1), first - 1, -1):
            phrase = text[words[first].start() : words[last].end()].rstrip(".")
            # The unit may be in brackets, with or without other words.
            before, _, inside = phrase.partition("(")
            inside = "" if before.lower().endswith("db") else inside
            forms = (phrase, inside.removesuffix(")"), phrase.removesuffix(")"))
            found = next((form for form in forms if _is_whole_unit(form, last > first)), None)
            if found:
                before = text[: words[first].start()]
                after_number = re.search(r"(?<![^\W\d])(?<!column )\d[\s,;)x×*]*$", before)
                if found[0] + found[-1] == "()" and parse_unit(found[1:-1]):
                    found, after_number = found[1:-1], None
                yield found, after_number is not None
                first = last
                break
        first += 1


def _is_whole_unit(phrase: str, several_words: bool) -> bool:
    unit = parse_unit(phrase)
    if unit is None or re.match(r"(?i)/|per[\s_]", phrase):
        return False
    # Any word could be the name of a physical unit, so "in V/√Hz" must not become "inV".
    return (
        bool(unit.measures)
        or not several_words
        or bool(re.match(r"(?i)\S+(?: (?:rms|peak|pk|p-?p))?(?:[ _]per|\s*/)", phrase))
    )


def _heading_unit(column: Column) -> str | None:
    """The unit in a heading. It may be one that cannot be used."""
    for text in (column.header, column.unit):
        if text and _is_whole_unit(text, bool(re.search(r"[\s_]", text))):
            return text
    units = list(_units_in(column.header[:300]))
    if len(units) == 1 and not units[0][1]:
        return units[0][0]
    if units or _PER_HERTZ.search(column.header):
        return column.unit or column.header
    if column.unit and why_not_density(column.unit):
        return column.unit
    match = re.search(r"(?i)(?:^|[\s_])(db(?:[mv]|[muµ]v))$", column.header)
    return match[1] if match else None


def density_units(table: Table, column: Column) -> list[Claim]:
    """The units that the file gives for a trace."""
    heading = _heading_unit(column)
    claims = [Claim(heading, table.header_line, True)] if heading else []
    for line, text in _notes(table):
        declared = [match[1].rstrip(".") for match in _DECLARED.finditer(text)]
        units = [unit for unit, after_number in _units_in(text) if not after_number]
        claims += [Claim(unit, line, unit.split()[0] in declared) for unit in units]
        others = declared + _IN_DBM.findall(text)
        for unit in [] if units else others:
            if why_not_density(unit) and not parse_frequency_unit(unit):
                claims.append(Claim(unit, line, unit in declared))
    return [claim for claim in claims if claim.firm] or claims


def axis_units(table: Table, column: Column) -> list[Claim]:
    """The units that the file gives for the frequencies."""
    claims = []
    words = re.findall(
        rf"(?i)(?<![a-z])(?:{_FREQUENCY_UNIT})(?![a-z])", column.header.replace("_per_", "/")
    )
    unit = column.unit or (words[-1] if words else None)
    if unit is None and (joined := re.search(r"[a-z]([KMG]Hz)$|(kHz)$", column.header)):
        unit = joined[1] or joined[2]
    # The title "Beat at 80 MHz, locked" looks like two headings, and names no unit of the axis.
    if unit and re.search(rf"(?<![\w.])\d[\d.]* ?{re.escape(unit)}(?![)\]])", column.header):
        unit = column.header
    # Nor does a comment such as "AOM drive (MHz), locked".
    is_title = (
        table.header_is_comment
        and " " in column.name
        and not any(c.unit for c in table.columns if c is not column)
    )
    if unit and is_title and not re.search(_FREQUENCY_WORD, column.name, re.IGNORECASE):
        unit = unit if parse_frequency_unit(unit) == 1 else column.header
    if unit:
        claims.append(Claim(unit, table.header_line, True))
    for line, text in _notes(table):
        # "Centre frequency (MHz): 80" is a setting, not the axis.
        for match in _AXIS_UNIT.finditer(text):
            if not re.match(
                r"[)\]]?[\s\"',;:=]+[+-]?[\d.,]+(?:e\S+)?(?:[\s\"',;]|$)", text[match.end() :]
            ):
                claims.append(Claim(match[1], line, "unit" in match[0].lower()))
    return [claim for claim in claims if claim.firm] or claims


def says_peak(table: Table, column: Column) -> Claim | None:
    """Where the file says, apart from the unit, that amplitudes are peak values and not rms."""
    for line, text, is_heading in _statements(table, column):
        if (_PEAK_HEADING if is_heading else _PEAK_SETTING).search(text):
            return Claim(text, line, is_heading)
    return None


def quantities(table: Table, column: Column) -> list[Claim]:
    """What the file says was measured, as keys of `MEASURED` or ``"unclear"``."""
    claims = [
        Claim(name, line, firm)
        for line, text, firm in _statements(table, column)
        for name, pattern in _QUANTITIES.items()
        if re.search(pattern, text, re.IGNORECASE)
    ]
    for line, text in _notes(table):
        if match := re.match(r"(?i)quantity\W+(rin|am|amplitude|phase|frequency)\W*$", text):
            claims.append(Claim(match[1].lower(), line, True))
    return [claim for claim in claims if claim.firm] or claims


def sidedness(table: Table, column: Column) -> dict[bool, int | None]:
    """The line, if any, that calls the trace two-sided (`True`) or one-sided (`False`)."""
    found: dict[bool, int | None] = {}
    for line, text, firm in _statements(table, column):
        found |= {side: line for side, words in _SIDES.items() if re.search(words, text, re.I)}
        if firm and found:
            break
    return found


def _statements(table: Table, column: Column) -> Iterator[tuple[int | None, str, bool]]:
    yield table.header_line, column.header[:300], True
    for line, text in _notes(table):
        yield line, text, False
