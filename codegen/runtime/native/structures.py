"""The structs of the `.pxi` files beside this one, which say what the fields are."""

import ctypes
from ctypes import c_double, c_int, c_ssize_t, c_void_p
from typing import Any

RESTART = 8
TERMS = 17


def _named(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


Courier = ctypes.CFUNCTYPE(None, c_int, c_void_p, c_void_p, c_int, c_int)
Combine = ctypes.CFUNCTYPE(None, ctypes.POINTER(c_double), c_int, c_int)


class Halo(ctypes.Structure):
    _fields_ = (
        ("count", c_ssize_t),
        *_named(c_void_p, "place source"),
        ("courier", Courier),
        ("combine", Combine),
    )


class Plan(ctypes.Structure):
    _fields_ = (("targets", c_ssize_t), *_named(c_void_p, "first shift weight"))


class Factors(ctypes.Structure):
    _fields_ = (
        *_named(c_void_p, "planes present lower first source target"),
        ("across", c_ssize_t),
    )


class Level(ctypes.Structure):
    _fields_ = (
        *_named(c_int, "threads is_open"),
        *_named(c_ssize_t, "pitch planes stride"),
        ("offset", c_void_p),
        ("lines", c_ssize_t),
        ("line", c_void_p),
        ("slabs", c_ssize_t),
        ("first_line", c_void_p),
        ("rims", c_ssize_t),
        *_named(c_void_p, "rim unknown coupled a work used relax x b parents twin"),
        *_named(Plan, "restriction across along"),
        ("scratch", c_void_p),
        *_named(c_ssize_t, "scratch_per_thread lead"),
        ("factors", Factors),
        *_named(Halo, "halo even_halo"),
        *_named(Courier, "gather scatter"),
    )


class Krylov(ctypes.Structure):
    _fields_ = (
        *_named(c_int, "threads depth is_factored"),
        *_named(c_ssize_t, "size stride"),
        *_named(c_void_p, "levels vectors"),
        ("too_slow", c_double),
        ("cycles", c_ssize_t),
        ("x", c_void_p),
        *_named(c_double, "unit start goal squares at_restart"),
        *_named(c_int, "count restarts"),
        *_named(c_double * RESTART, "length weight"),
        ("overlap", c_double * RESTART**2),
    )


class Patch(ctypes.Structure):
    _fields_ = (
        *_named(c_ssize_t, "nodes directions"),
        *_named(c_void_p, "place neighbour plane keep sink g own other scale share"),
        *_named(c_void_p, "centre out by_ghost sums is_plain block"),
    )


class Equations(ctypes.Structure):
    _fields_ = (
        *_named(c_void_p, "residual jacobian block patch"),
        ("halo", Halo),
        ("planes", c_void_p),
        *_named(c_ssize_t, "plane_count stride"),
    )


class Relaxation(ctypes.Structure):
    _fields_ = (
        *_named(c_void_p, "equations in_patch unknown is_due out"),
        *_named(c_ssize_t, "start size"),
        *_named(c_ssize_t * 3, "shape stride"),
        *_named(c_double, "side slope size_of_u rounding"),
    )


class Window(ctypes.Structure):
    _fields_ = (
        *_named(c_double, "start stop"),
        *_named(c_ssize_t, "count nodes"),
        *_named(c_void_p, "terms sums place target"),
    )


class Stepper(ctypes.Structure):
    _fields_ = (
        *_named(c_void_p, "equations krylov window"),
        *_named(c_int, "threads order is_linear known"),
        *_named(c_ssize_t, "size first last unknowns"),
        ("unknown", c_void_p),
        ("u", c_void_p * 4),
        *_named(c_void_p, "guess residual step scales work past past_of_patch rate stiffness"),
        *_named(c_double, "diagonal now end"),
        ("dt", c_double * 3),
        *_named(
            c_double,
            "fixed longest growth widest shortest tolerance solver_tolerance residual_tolerance",
        ),
        *_named(c_double, "height low high linearised_at largest_residual"),
        *_named(c_ssize_t, "steps iterations"),
    )
