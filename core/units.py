"""Units of motion sensors, as loggers spell them.

Units come from titles such as `ax (g)`, `ax[mg]` or `gx_dps`, from a row or a column of units, or from cells such as
`0.71 m/s^2`. `--units` gives a unit to channels that state none or an unknown one, and Gaitway warns if it contradicts
the file. `--columns` replaces both titles and units. These units are converted into each other:

- Acceleration: g, mg and m/s².
- Rotation: deg/s, mdps and rad/s.
- Magnetic field: nT, µT, mT, gauss and milligauss. On a magnetometer's axis, `G` and `mG` mean gauss and milligauss.
"""

import math
import re
import unicodedata
from functools import lru_cache

GRAVITY = 9.80665
# Each with what it measures, its size, and its spellings once they are in lower case and without spaces.
_UNITS = {
    "g": ("acceleration", GRAVITY, r"g|gs|g's|g-?force"),
    "mg": ("acceleration", GRAVITY / 1000, r"mg|milli-?g"),
    "m/s^2": ("acceleration", 1.0, r"m[/_]?(s|sec)(\^|\*\*)?2|m/\((s|sec)\^2\)|m/s/s|m[.*·]?s\^?-2|mps2|mss|m_s_2"),
    "rad/s": ("rotation", 1.0, r"(rad|radians?)([/_]|per)?(s|sec|second)|rad[.*·]?s\^?-1"),
    "deg/s": ("rotation", math.pi / 180, r"(deg|degrees?|°|o)([/_]|per)?(s|sec|second)(?<!degrees)|dps"),
    "mdeg/s": ("rotation", math.pi / 180_000, r"mdps|m(deg|°)/s"),
    "uT": ("magnetism", 1.0, r"[uμ]t|microtesla"),
    "nT": ("magnetism", 1e-3, r"nt|nanotesla"),
    "mT": ("magnetism", 1e3, r"mt|millitesla"),
    "gauss": ("magnetism", 100.0, r"gauss"),
    "mgauss": ("magnetism", 0.1, r"m(illi)?gauss"),
    "s": ("time", 1.0, r"s|secs?|seconds?"),
    "ms": ("time", 1e-3, r"ms|msecs?|millis|milliseconds?"),
    "us": ("time", 1e-6, r"[uμ]s|[uμ]sec|micros|microseconds?"),
    "ns": ("time", 1e-9, r"ns|nsec|nanos|nanoseconds?"),
}


@lru_cache(maxsize=4096)
def known_unit(text: str) -> str | None:
    """Our own spelling of it."""
    text = text.replace("\N{OGONEK}", "2")  # the byte for a raised 2 in Windows-1252 is this in Windows-1250
    plain = unicodedata.normalize("NFKC", text).lower().replace(" ", "").replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"/\((.*)\)$", r"/\1", plain)  # m/(s^2)
    return next((unit for unit, (_, _, spellings) in _UNITS.items() if re.fullmatch(spellings, plain)), None)


def quantity(unit: str) -> str | None:
    return _UNITS[unit][0] if unit in _UNITS else None


def conversion(source: str, target: str) -> float | None:
    """What to multiply by. None unless both are known, and measure the same thing."""
    if quantity(source) and quantity(source) == quantity(target):
        return _UNITS[source][1] / _UNITS[target][1]
    return None
