"""Write a form as a C99 header."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support.base import Array
from .biquads import Biquads
from .delta import Delta
from .form import Form

_WIDTH = 100
_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
    if inline int long register restrict return short signed sizeof static struct switch typedef
    union unsigned void volatile while _Bool _Complex _Imaginary"""

_HEADER = """\
/*
{comment}
 */
#ifndef {name}_H_INCLUDED
#define {name}_H_INCLUDED
{guard}
typedef struct {{
{members}
}} {name}_state;
{helper}
/* Put the system at rest. */
static inline void {name}_init(
    {name}_state *state)
{{
{init}
}}

/* Compute this sample's outputs y from its inputs u, and advance the state. */
static inline void {name}_step(
    {name}_state *state, const {real} u[{inputs}], {real} y[{outputs}])
{{
{step}
}}

#endif /* {name}_H_INCLUDED */
"""

_GUARD = """
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST)
#error "Fast math removes the compensated sums of {name}_step: compile this file without it."
#endif
"""

_ACCUMULATE = """
/* Kahan's sum: what is too small to change x now waits in carry. Do not simplify it. */
static inline void {name}_accumulate(
    {real} *x, {real} *carry, {real} increment)
{{
    const {real} wanted = increment + *carry;
    const {real} sum = *x + wanted;
    *carry = wanted - (sum - *x);
    *x = sum;
}}
"""

_CASCADE = """\
/* Each section is (b0 + b1/z + b2/z^2) / (1 + a1/z + a2/z^2), in transposed direct form II.
 * Its sums are plain, so a state does not move by less than its last bit. */
static const struct {{
    {real} b0, b1, b2, a1, a2;
}} section[{count}] = {{
{rows}
}};
{real} in = u[0];

for (int i = 0; i < {count}; i++) {{
    const {real} out = section[i].b0 * in + state->s1[i];
    state->s1[i] = section[i].b1 * in - section[i].a1 * out + state->s2[i];
    state->s2[i] = section[i].b2 * in - section[i].a2 * out;
    in = out;
}}
y[0] = in;"""


class _Parts(NamedTuple):
    arrays: list[tuple[str, int, str]]  # of the state: the name, the length and the meaning
    step: list[str]
    compensated: bool = False


def quoted(text: Any) -> str:
    """Return text in quotes and in ASCII, unable to open or close a comment or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", json.dumps(str(text)))


def header(form: Form, name: str, comment: Sequence[str]) -> str:
    """Return the header, under a comment whose lines are safe as they are."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string that is a C identifier, not {name!r}.")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or name in _KEYWORDS.split():
        raise ValueError(
            f"name must be a C identifier, such as 'speed_loop', but it is {name!r}. Use ASCII "
            "letters, digits and underscores, with no digit first, and no keyword."
        )
    real, (outputs, inputs) = "float" if form.dtype == np.float32 else "double", form.model.shape
    parts = _delta(form, name, real) if isinstance(form, Delta) else _biquads(form, real)
    members, init = [], []
    for array, length, meaning in parts.arrays:
        members.append(f"{real} {array}[{length}]; /* {meaning} */")
        zero = f"    state->{array}[i] = {_literal(0, form.dtype)};"
        init += [f"for (int i = 0; i < {length}; i++) {{", zero, "}"]
    words = {"name": name, "real": real, "inputs": inputs, "outputs": outputs}
    text = _HEADER.format(
        comment="\n".join(f" * {line}".rstrip() for line in comment),
        guard=_GUARD.format(**words) * parts.compensated,
        helper=_ACCUMULATE.format(**words) * parts.compensated,
        members=_block(members or ["char unused; /* a gain has no state, but C needs a member */"]),
        init=_block(init or ["state->unused = 0;"]),
        step=_block(parts.step),
        **words,
    )
    return re.sub(r"(?m)^(static inline .*\()\n +(.*)$", _on_one_line, text)


def _on_one_line(signature: re.Match[str]) -> str:
    joined = signature[1] + signature[2]
    return joined if len(joined) <= _WIDTH else signature[0]


def _block(lines: Sequence[str]) -> str:
    return textwrap.indent("\n".join(lines), "    ")


def _literal(value: float, dtype: np.dtype) -> str:
    """Return the shortest constant that the compiler reads as exactly this value."""
    number, plain = dtype.type(value + 0.0), value == 0 or 1e-3 <= abs(value) < 1e6
    write = np.format_float_positional if plain else np.format_float_scientific
    return write(number, trim="0") + "f" * (dtype == np.float32)


def _biquads(form: Form, real: str) -> _Parts:
    assert isinstance(form, Biquads)
    rows = [
        "    {" + ", ".join(_literal(value, form.dtype) for value in row) + "},"
        for row in np.delete(form.rows, 3, axis=1)
    ]
    count = len(rows)
    arrays = [("s1", count, "each section's first delay"), ("s2", count, "and its second")]
    return _Parts(arrays, [_CASCADE.format(real=real, count=count, rows="\n".join(rows))])


def _delta(form: Delta, name: str, real: str) -> _Parts:
    n, (_, m), summed = len(form.anchors), form.model.shape, np.flatnonzero(form.anchors)
    signals = [f"x{i}" for i in range(n)] + [f"u{j}" for j in range(m)]
    sources = [f"state->x[{i}]" for i in range(n)] + [f"u[{j}]" for j in range(m)]
    used = abs(form.matrix).max(axis=0) > 0

    def statement(start: str, row: Any, end: str) -> list[str]:
        return _wrapped(start, _terms(form.matrix[row], signals, form.dtype), end)

    reads = [f"const {real} {signals[k]} = {sources[k]};" for k in np.flatnonzero(used)]
    reads += ["(void)u;"] * (not used[n:].any()) + ["(void)state;"] * (not n)
    writes = [
        line for i in range(n, len(form.matrix)) for line in statement(f"y[{i - n}] =", i, ";")
    ]
    assignments, increments = [], []
    for i in np.flatnonzero(form.anchors == 0):
        assignments += statement(f"state->x[{i}] =", i, ";")
    for k, i in enumerate(summed):
        x, carry = f"state->x[{i}]", f"state->carry[{k}]"
        if form.anchors[i] < 0:
            increments += [f"{x} = -{x}; /* a pole near z = -1 */", f"{carry} = -{carry};"]
        increments += statement(f"{name}_accumulate(&{x}, &{carry},", i, ");")
    step = [*reads, "", *writes]
    if assignments:
        step += ["", "/* Fast states are assigned. */", *assignments]
    if increments:
        step += ["", "/* Slow states move by increments. */", *increments]
    arrays = [("x", n, "the states"), ("carry", len(summed), "what the slow ones rounded away")]
    return _Parts([array for array in arrays if array[1]], step, bool(len(summed)))


def _terms(row: Array, signals: Sequence[str], dtype: np.dtype) -> list[str]:
    """Return the terms of a sum, with their signs and without factors of 0 or 1."""
    terms: list[str] = []
    for k in np.flatnonzero(row).tolist():
        sign = ("+ ", "- ") if terms else ("", "-")
        factor = "" if abs(row[k]) == 1 else f"{_literal(abs(row[k]), dtype)} * "
        terms.append(sign[int(row[k] < 0)] + factor + signals[k])
    return terms or [_literal(0, dtype)]


def _wrapped(start: str, terms: Sequence[str], end: str) -> list[str]:
    """Return a statement's lines, broken between its terms."""
    lines = [start]
    for term in [*terms[:-1], terms[-1] + end]:
        if len(f"    {lines[-1]} {term}") > _WIDTH:
            lines.append("   ")
        lines[-1] += f" {term}"
    return lines
