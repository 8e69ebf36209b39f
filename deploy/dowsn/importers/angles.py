"""Reads latitudes and longitudes that are written in degrees, minutes and seconds."""

import re

from dowsn.errors import InputError, short_repr

_PART = r"\d{1,3}+(?:[.,]\d++)?+"
_DEGREE_SIGN = "[°º\u02da]"
_MINUTE_SIGN = "['\u2032\u2019\u00b4]"
_SECOND_SIGN = f'(?:["\u2033\u201d]|{_MINUTE_SIGN}{{2}})'
_ANGLE = re.compile(
    rf"(?P<before>[NSEWnsew])? *(?P<sign>[-+\u2212])?(?P<degrees>{_PART})"
    rf"(?:(?: *(?:{_DEGREE_SIGN}|[dD:-]) *| +)(?P<minutes>{_PART})"
    # A last "s" is the unit only after an "m". Anywhere else it is the southern hemisphere.
    rf"(?:(?: *(?:{_MINUTE_SIGN}|(?P<m>[mM])|[:-]) *| +)(?P<seconds>{_PART}) *(?:{_SECOND_SIGN}|(?(m)s))?"
    rf"| *(?:{_MINUTE_SIGN}|[mM]))?| *{_DEGREE_SIGN})? *(?P<after>[NSEWnsew])?"
)
SPACED_ANGLE = (
    rf"-?{_PART}{_DEGREE_SIGN}(?: ?{_PART}{_MINUTE_SIGN}(?: ?{_PART}{_SECOND_SIGN}?)?)?(?: ?[NSEW])?(?!\S)"
)
"""The pattern of an angle that may hold spaces, and so must be kept whole in a table separated by spaces."""
_HEMISPHERES = {"N": "lat", "S": "lat", "E": "lon", "W": "lon"}


def is_angle(cell: str) -> bool:
    """Return whether a cell is plainly an angle, unlike a label such as N1 or a time such as 12:30:00."""
    if not (match := _ANGLE.fullmatch(cell)):
        return False
    has_hemisphere = match["before"] or match["after"]
    return bool(
        re.search(_DEGREE_SIGN, cell)
        or (has_hemisphere and (match["seconds"] or re.search("[.,]", cell)))
        or (match["seconds"] and not re.search(r"\d[:-]", cell))
    )


def role_of(cell: str) -> str | None:
    """Return "lat" or "lon" if a cell is an angle that names its hemisphere, or else None."""
    match = _ANGLE.fullmatch(cell) if is_angle(cell) else None
    return _HEMISPHERES.get((match["before"] or match["after"] or "").upper()) if match else None


def parse_angle(cell: str, role: str) -> float:
    """Return the degrees in a cell of the column `role`, "lat" or "lon". South and west are negative."""
    match = _ANGLE.fullmatch(cell)
    if match:
        parts = [
            float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part
        ]
        hemisphere = ((match["before"] or "") + (match["after"] or "")).upper()
        is_negative = match["sign"] in ("-", "\u2212")
        if len(hemisphere) == 1 and _HEMISPHERES[hemisphere] != role:
            raise InputError(
                f"{role} cannot be {short_repr(cell)}: if lat and lon are swapped, give --columns"
            )
        if (
            len(hemisphere) <= (0 if is_negative else 1)  # a minus sign or a hemisphere, not both
            and all(part.is_integer() for part in parts[:-1])
            and all(part <= 60 for part in parts[1:])  # rounding writes 60 seconds
        ):
            degrees = sum(part / 60**place for place, part in enumerate(parts))
            return -degrees if is_negative or hemisphere in ("S", "W") else degrees
    raise InputError(f"{role} must be degrees, not {short_repr(cell)}: write them as -45.51 or 45°30'36\"S")
