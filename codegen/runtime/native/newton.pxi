# The rules of Newton's method: its line search, and when it stops.
#
# solvers/newton.py drives it for a stationary problem, and stepping.pxi for a step in time.


cdef public double armijo(double fraction, double before, double after, double largest, double roundoff) noexcept nogil:
    """The share of the step to take: `fraction` if that will do, else half of it, or 0 to give up.

    The residual's Euclidean norm goes from `before` to `after`. Armijo's rule asks that it fall by a
    thousandth of what the linear model promises: if it may rise, the policies of a sup-inf can
    cycle. A `largest` entry that is only rounding need not fall. A step that must be cut to less
    than 1/256 has a wrong direction.
    """
    if after <= (1 - 1e-3 * fraction) * before or largest <= roundoff:
        return fraction
    return fraction / 2 if fraction > 1.0 / 256 else 0


cdef public double error_left(double length, double last_length, double share_left) noexcept nogil:
    """After a whole step, which measures the error before it and left that share of the residual.

    The error contracts about as the residual and the steps do. Five times that is taken, since
    a change of policy slows it, and at most twice the step, which is the sum of steps that halve.
    """
    return length * min(2.0, 5 * max(share_left, length / last_length))


cdef public bint is_solved(double residual, double error, double enough, double allowed, double explained) noexcept nogil:
    """By a residual that is `enough` alone, or by an `allowed` error.

    Where the source is very steep, steps are short long before the equation holds. So with such an
    error the residual must also be one that it has `explained`.
    """
    return residual <= enough or (error <= allowed and residual <= explained)
