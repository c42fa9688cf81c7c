"""Units that differ only by a prefix, as when a dashboard writes 950 W and then 1.2 kW."""

_DECIMAL = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3}
_DECIMAL |= {"M": 1e6, "G": 1e9, "T": 1e12}
_BINARY = {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_DATA = ("B", "B/s", "b", "b/s", "bps")
_BASES = ("W", "Wh", "VA", "var", "V", "A", "Ω", "Hz", "J", "Pa", "bar", "g", "m", "s", "L", "l")
_SCALES = {p + base: (base, size) for base in _BASES + _DATA for p, size in _DECIMAL.items()}
_SCALES |= {p + base: (base, size) for base in _DATA for p, size in _BINARY.items()}


def conversion(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`, or None where they measure different things."""
    (base, size), (other, divisor) = (_SCALES.get(name, (name, 1.0)) for name in (unit, wanted))
    return size / divisor if base == other else None
