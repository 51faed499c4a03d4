"""A figure that is known to lie in a range."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple


class _Pair(NamedTuple):
    """The fields of `Bounds`."""

    lower: float
    upper: float


def _arithmetic(operation: Callable[[Any, Any], Any], *, reflected: bool = False) -> Any:
    """Make an arithmetic method that acts on the exact figure. `+` also still joins tuples."""

    def method(self: "Bounds", other: object) -> Any:
        if isinstance(other, Bounds):
            other = other.value
        if isinstance(other, Real):
            own: Any = self.value
        elif isinstance(other, tuple) and operation is operator.add:
            own = tuple(self)
        else:
            return NotImplemented
        return operation(other, own) if reflected else operation(own, other)

    return method


def _comparison(operation: Callable[[Any, Any], bool]) -> Any:
    """Make a method that compares with a number, if both ends give the same answer, or a tuple."""

    def method(self: "Bounds", other: object) -> Any:
        if isinstance(other, tuple):
            return operation(tuple(self), tuple(other))
        if not isinstance(other, Real):
            return NotImplemented
        if operation(self.lower, other) != operation(self.upper, other):
            raise ValueError(f"{self!r} has {other} inside it; compare its lower or upper")
        return operation(self.lower, other)

    return method


class Bounds(_Pair):
    """A figure that lies between `lower` and `upper`. Where they meet, it acts as that number.

    An open range can still be compared with a number that is clear of it. With another tuple, it
    compares as the pair that it is.
    """

    __slots__ = ()

    @property
    def exact(self) -> bool:
        return self.lower == self.upper

    @property
    def value(self) -> float:
        """The figure itself. Raises `ValueError` unless it is exact."""
        if not self.exact:
            raise ValueError(
                f"{self!r} is not exact; take its lower or upper, or raise optimum_budget"
            )
        return self.lower

    def __float__(self) -> float:
        return float(self.value)

    def __int__(self) -> int:
        return int(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        if self.exact:
            return format(self.lower, spec)
        return f"{format(self.lower, spec)} to {format(self.upper, spec)}"

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Real):
            return self.exact and self.lower == other
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Pair.__hash__
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __add__ = _arithmetic(operator.add)
    __radd__ = _arithmetic(operator.add, reflected=True)
    __sub__ = _arithmetic(operator.sub)
    __rsub__ = _arithmetic(operator.sub, reflected=True)
    __mul__ = _arithmetic(operator.mul)
    __rmul__ = _arithmetic(operator.mul, reflected=True)
    __truediv__ = _arithmetic(operator.truediv)
    __rtruediv__ = _arithmetic(operator.truediv, reflected=True)
