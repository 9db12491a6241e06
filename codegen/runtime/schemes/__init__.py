"""The schemes. To add one, write its file and list it here."""

from codegen.runtime.schemes.centred import Centred
from codegen.runtime.schemes.monotone import Monotone
from codegen.runtime.schemes.published import Published
from codegen.runtime.schemes.scheme import Scheme
from codegen.runtime.schemes.second_order import SecondOrder

DEFAULT = Monotone()  # also the yardstick that ε and the other schemes are measured by
ACCURATE = Centred()  # the default when an accuracy is asked for
BY_NAME: dict[str, Scheme] = {s.name: s for s in (DEFAULT, Published(), SecondOrder(), ACCURATE)}
ALIASES = {alias: scheme.name for scheme in BY_NAME.values() for alias in scheme.aliases}
