"""Matrix products on raw addresses: dense ones, those shared with a second core, and those with blocks of zeros.

Each takes (a, b, out, a_row, a_column, b_row, out_row, size, rows, depth, columns, accumulate): three addresses,
four strides in bytes, the bytes of a number, the three lengths, and 1 to add to `out` or 0 to set it.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numba
import numpy as np
from llvmlite import binding

from mpo_builders.tables import Array

from ...runtime.compiled import IS_COMPILING, compiled, standalone
from ...runtime.native import address_of, caller, peek, pointer, swap
from .fortran import dgemm, sgemm
from .tiles import HAS_WIDE_VECTORS, tiled_double, tiled_single

# Past this size the operands leave the cache, and BLAS is faster.
LARGEST_TILED = 320
# Below this size, looking for zeros costs more than multiplying by them.
SMALLEST_SPARSE = 48
# Below this many multiplications, half a product is not worth handing over.
_SMALLEST_SHARED = 250_000
_STRIP = 8
_PLAIN, _TRANSPOSED = ord("N"), ord("T")

# (address, rows, columns, the strides of rows and of columns, the bytes of a number)
View = tuple[int, int, int, int, int, int]

# The mailbox of the second core: its state, then a product. Only the thread that has CLAIMED it may write one.
_ABSENT, _IDLE, _CLAIMED, _POSTED, _TAKEN, _DONE = range(6)
_MAILBOX, _SERVING = np.zeros(16, np.int64), threading.Lock()
_CAN_SHARE = IS_COMPILING and os.name == "posix"
_SPINS_BETWEEN_YIELDS = 2000
_YIELD = ctypes.CDLL(None).sched_yield if os.name == "posix" else ctypes.CDLL("kernel32").SwitchToThread
binding.add_symbol("mps_ld_mailbox", _MAILBOX.ctypes.data)
binding.add_symbol("mps_ld_yield", ctypes.cast(_YIELD, ctypes.c_void_p).value)
_mailbox, _give_way = address_of("mps_ld_mailbox"), caller("mps_ld_yield", 0)


@standalone
def dense(
    a: int,
    b: int,
    out: int,
    a_row: int,
    a_column: int,
    b_row: int,
    out_row: int,
    size: int,
    rows: int,
    depth: int,
    columns: int,
    accumulate: int,
) -> None:
    """A product on this thread."""
    if HAS_WIDE_VECTORS and min(rows, depth, columns) <= LARGEST_TILED:
        if size == 8:
            tiled_double(a, b, out, (a_row, a_column, b_row, out_row, depth), rows, columns, accumulate)
        else:
            tiled_single(a, b, out, (a_row, a_column, b_row, out_row, depth), rows, columns, accumulate)
        return
    # Fortran sees each array transposed, so it computes bᵀ·aᵀ.
    mode, a_step = (
        (_PLAIN, max(a_row // size, depth)) if a_column == size else (_TRANSPOSED, max(a_column // size, rows))
    )
    b_step, out_step = max(b_row // size, columns), max(out_row // size, columns)
    arguments = (_PLAIN, mode, columns, rows, depth, 1, b, b_step, a, a_step, accumulate, out, out_step)
    if size == 8:
        dgemm(arguments)
    else:
        sgemm(arguments)


@compiled
def _shared(product: tuple[int, ...]) -> None:
    """A dense product, whose lower half the second core takes if it is free. The result is the same either way."""
    a, b, out, a_row, a_column, b_row, out_row, size, rows, depth, columns, accumulate = product
    if rows * depth * columns < _SMALLEST_SHARED or rows < 2 * _STRIP:
        dense(product)
        return
    top, box = (rows // 2 + _STRIP - 1) // _STRIP * _STRIP, _mailbox()
    lower = (
        a + top * a_row,
        b,
        out + top * out_row,
        a_row,
        a_column,
        b_row,
        out_row,
        size,
        rows - top,
        depth,
        columns,
        accumulate,
    )
    is_posted = peek(box) == _IDLE and swap(box, _IDLE, _CLAIMED)
    if is_posted:
        words = numba.carray(pointer(box), 16, np.int64)
        for place in range(len(lower)):
            words[1 + place] = lower[place]
        swap(box, _CLAIMED, _POSTED)
    dense((a, b, out, a_row, a_column, b_row, out_row, size, top, depth, columns, accumulate))
    # A busy machine may not have run the other thread yet, so take back what it has not begun.
    if not is_posted or swap(box, _POSTED, _IDLE):
        dense(lower)
        return
    spins = 0
    while peek(box) != _DONE:
        spins += 1
        if spins % _SPINS_BETWEEN_YIELDS == 0:
            _give_way(())
    swap(box, _DONE, _IDLE)


@compiled
def _serve(stop: Array) -> None:
    """Work on the mailbox's products until `stop[0]` is set."""
    box, spins = _mailbox(), 0
    w = numba.carray(pointer(box), 16, np.int64)
    swap(box, _ABSENT, _IDLE)
    while not (peek(stop.ctypes.data) and swap(box, _IDLE, _ABSENT)):
        spins += 1
        if peek(box) == _POSTED and swap(box, _POSTED, _TAKEN):
            dense((w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11], w[12]))
            swap(box, _TAKEN, _DONE)
        elif spins % _SPINS_BETWEEN_YIELDS == 0:
            _give_way(())


@contextmanager
def second_core(wanted: bool) -> Iterator[None]:
    """Let a second thread share the large products inside. It waits by spinning, since each lasts microseconds."""
    stop = np.zeros(1, np.int64)

    def serve() -> None:
        with _SERVING:
            _serve(stop)

    try:
        if wanted and _CAN_SHARE:
            threading.Thread(target=serve, name="mps-ld").start()
        yield
    finally:
        stop[0] = 1


@compiled
def _is_zero(matrix: View, left: int) -> bool:
    """Whether a strip of columns holds only zeros, of either sign."""
    start, rows, columns, row_step, column_step, size = matrix
    width = min(_STRIP, columns - left)
    lines, step, length = (rows, row_step, width) if column_step == size else (width, column_step, rows)
    for line in range(lines):
        words, found = numba.carray(pointer(start + left * column_step + line * step), length * size // 4, np.uint32), 0
        for word in range(len(words)):
            found |= words[word]
        if found & 0x7FFFFFFF:
            return False
    return True


@compiled
def _next_run(matrix: View, first: int) -> tuple[int, int]:
    """The next range of a matrix's columns that are not zero, in whole strips. It is empty if there is none."""
    columns = matrix[2]
    while first < columns and _is_zero(matrix, first):
        first += _STRIP
    last = first + _STRIP
    while last < columns and not _is_zero(matrix, last):
        last += _STRIP
    return first, min(last, columns)


@standalone
def large(
    a: int,
    b: int,
    out: int,
    a_row: int,
    a_column: int,
    b_row: int,
    out_row: int,
    size: int,
    rows: int,
    depth: int,
    columns: int,
    accumulate: int,
) -> None:
    """A product that skips blocks of zeros. Strips of rows whose first runs in `a` are the same make one block."""
    top, used = 0, _next_run((a, _STRIP, depth, a_row, a_column, size), 0)
    for bottom in range(_STRIP, rows + _STRIP, _STRIP):
        strip = (a + bottom * a_row, min(_STRIP, rows - bottom), depth, a_row, a_column, size)
        following = _next_run(strip, 0) if bottom < rows else (-1, -1)
        if following == used:
            continue
        height, adding, (near, far) = min(bottom, rows) - top, accumulate, used
        block, corner = (a + top * a_row, height, depth, a_row, a_column, size), out + top * out_row
        is_dense = used == (0, depth) and _next_run((b, depth, columns, b_row, size, size), 0) == (0, columns)
        if not is_dense and not accumulate:
            adding = 1
            for row in range(height):
                numba.carray(pointer(corner + row * out_row), columns * size // 4, np.uint32)[:] = 0
        while near < far:
            panel = (b + near * b_row, far - near, columns, b_row, size, size)
            left, right = _next_run(panel, 0)
            while left < right:
                first, second, third = block[0] + near * a_column, panel[0] + left * size, corner + left * size
                _shared(
                    (
                        first,
                        second,
                        third,
                        a_row,
                        a_column,
                        b_row,
                        out_row,
                        size,
                        height,
                        far - near,
                        right - left,
                        adding,
                    )
                )
                left, right = _next_run(panel, right)
            near, far = _next_run(block, far)
        top, used = bottom, following
