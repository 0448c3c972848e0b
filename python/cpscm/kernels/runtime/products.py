"""Register-blocked products and partial vectors, shared by the kernels.

An odd edge of a matrix repeats its last row instead of taking a slower path.
"""

from .jit import inline
from .simd import (
    LANES,
    Pointer,
    Vector,
    add_conj_product,
    add_product,
    at,
    load_complex,
    scale,
    splat,
    stack_row,
    store_complex,
    times_minus_j,
    zero,
)


@inline
def dot_block(x0: Pointer, x1: Pointer, y0: Pointer, y1: Pointer, count: int) -> tuple[Vector, ...]:
    """The four sums of conj(x_i[t]) y_j[t], in the order 00, 01, 10, 11."""
    s00 = s01 = s10 = s11 = zero()
    for t in range(count):
        u, v = y0[t], y1[t]
        x = x0[t]
        s00, s01 = add_conj_product(s00, x, u), add_conj_product(s01, x, v)
        x = x1[t]
        s10, s11 = add_conj_product(s10, x, u), add_conj_product(s11, x, v)
    return s00, s01, s10, s11


@inline
def dots(x: Pointer, rows: int, y: Pointer, columns: int, count: int, out: Pointer, steps: tuple) -> None:
    """out[i*steps[0] + j*steps[1]] = sum over t of conj(x[i, t]) y[j, t]."""
    for i in range(0, rows, 2):
        i1 = min(i + 1, rows - 1)
        top, bottom = at(out, i * steps[0]), at(out, i1 * steps[0])
        for j in range(0, columns, 2):
            j1 = min(j + 1, columns - 1)
            s = dot_block(at(x, i * count), at(x, i1 * count), at(y, j * count), at(y, j1 * count), count)
            top[j * steps[1]], top[j1 * steps[1]], bottom[j * steps[1]], bottom[j1 * steps[1]] = s


@inline
def combine(weights: Pointer, rows: int, pitch: int, x: Pointer, count: int, out: Pointer, step: int) -> None:
    """out[i*step] = sum over t of weights[i*pitch + t] x[t], for scalar weights."""
    for i in range(0, rows, 4):
        i1, i2, i3 = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)
        w0, w1 = at(weights, i * pitch), at(weights, i1 * pitch)
        w2, w3 = at(weights, i2 * pitch), at(weights, i3 * pitch)
        s0 = s1 = s2 = s3 = zero()
        for t in range(count):
            v = x[t]
            s0, s1 = add_product(s0, splat(w0[t]), v), add_product(s1, splat(w1[t]), v)
            s2, s3 = add_product(s2, splat(w2[t]), v), add_product(s3, splat(w3[t]), v)
        out[i * step], out[i1 * step], out[i2 * step], out[i3 * step] = s0, s1, s2, s3


@inline
def row_start(row: int) -> int:
    """Where a row begins in a packed lower triangle."""
    return row * (row + 1) >> 1


@inline
def load_some(source: Pointer, count: int) -> Vector:
    """Up to LANES complex values, then zeros."""
    if count >= LANES:
        return load_complex(source)
    spare = stack_row(source)
    for lane in range(LANES):
        spare[lane] = source[lane] if lane < count else 0
    return load_complex(spare)


@inline
def store_some(target: Pointer, count: int, x: Vector) -> None:
    """The first `count` lanes at most."""
    if count >= LANES:
        store_complex(target, x)
        return
    spare = stack_row(target)
    store_complex(spare, x)
    for lane in range(count):
        target[lane] = spare[lane]


@inline
def dft4(x0: Vector, x1: Vector, x2: Vector, x3: Vector) -> tuple[Vector, ...]:
    even, odd, even_turn, odd_turn = x0 + x2, x1 + x3, x0 - x2, times_minus_j(x1 - x3)
    return even + odd, even_turn + odd_turn, even - odd, even_turn - odd_turn


@inline
def dft8(x: Pointer, pitch: int, out: Pointer, step: int) -> None:
    o0, o1, o2, o3 = dft4(x[pitch], x[3 * pitch], x[5 * pitch], x[7 * pitch])
    root_half = splat(0.5**0.5)
    o1, o2 = scale(o1 + times_minus_j(o1), root_half), times_minus_j(o2)
    o3 = scale(times_minus_j(o3) - o3, root_half)
    e0, e1, e2, e3 = dft4(x[0], x[2 * pitch], x[4 * pitch], x[6 * pitch])
    out[0], out[step], out[2 * step], out[3 * step] = e0 + o0, e1 + o1, e2 + o2, e3 + o3
    out[4 * step], out[5 * step], out[6 * step], out[7 * step] = e0 - o0, e1 - o1, e2 - o2, e3 - o3


@inline
def radix4(x: Pointer, y: Pointer, count: int, batch: int, roots: Pointer, pitch: int) -> None:
    """One Stockham pass over `count` points x[i * batch + b]. roots[pitch] is the count-th root of unity."""
    quarter = count // 4
    gap = batch * quarter
    for p in range(quarter):
        w1, w2, w3 = splat(roots[p * pitch]), splat(roots[2 * p * pitch]), splat(roots[3 * p * pitch])
        source, target = at(x, batch * p), at(y, 4 * batch * p)
        for b in range(batch):
            s0, s1, s2, s3 = dft4(source[b], source[b + gap], source[b + 2 * gap], source[b + 3 * gap])
            target[b], target[b + batch] = s0, s1 * w1
            target[b + 2 * batch], target[b + 3 * batch] = s2 * w2, s3 * w3
