"""Machine code for products with packed genotypes, built at start-up by LLVM.

Four calls share a byte. For each group of four, a table holds all 256 sums of their four
terms, for 16 columns at once. One table look-up then stands for 64 multiply-adds, and no
genotype is ever decoded. The code is generic vector IR, so LLVM fits it to the CPU at hand.
Compiling it takes a few hundredths of a second and leaves nothing on disk.

The routines trust their arguments. `lookup.py` is their only caller.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import binding, ir

LANES = 16
CALLS_PER_WORD = 16
# Five spare rows keep the four tables' busiest rows out of one another's cache sets.
TABLE_ROWS = 256 + 5

_INDEX = ir.IntType(64)
_WORD = ir.IntType(32)
_FLOAT = ir.FloatType()
_FLOATS = ir.VectorType(_FLOAT, LANES)
_WORDS = ir.VectorType(_WORD, LANES)


class _Routine:
    """A function under construction. Its arguments are pointers, then integers."""

    def __init__(self, module: ir.Module, name: str, pointers: list[ir.Type], integers: int):
        kinds = [kind.as_pointer() for kind in pointers] + [_INDEX] * integers
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
        self.arguments = function.args
        self.code = ir.IRBuilder(function.append_basic_block())

    @contextmanager
    def loop(self, count: Any) -> Iterator[Any]:
        """Repeat the body `count` times, which must be at least one."""
        code, entry = self.code, self.code.block
        body, after = code.append_basic_block(), code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        index = code.phi(_INDEX)
        index.add_incoming(_INDEX(0), entry)
        yield index
        following = code.add(index, _INDEX(1))
        index.add_incoming(following, code.block)
        code.cbranch(code.icmp_signed("<", following, _integer(count)), body, after)
        code.position_at_end(after)

    def at(self, base: Any, row: Any, stride: Any = 1, column: Any = 0) -> Any:
        """The address of base[row * stride + column]."""
        start = self.code.mul(_integer(row), _integer(stride))
        return self.code.gep(base, [self.code.add(start, _integer(column))])

    def load(self, address: Any, kind: ir.Type | None = None) -> Any:
        pointer = self.code.bitcast(address, kind.as_pointer()) if kind else address
        return self.code.load(pointer, align=1)

    def store(self, value: Any, address: Any) -> None:
        self.code.store(value, self.code.bitcast(address, value.type.as_pointer()), align=4)

    def broadcast(self, scalar: Any) -> Any:
        first = self.code.insert_element(_FLOATS(ir.Undefined), scalar, _WORD(0))
        return self.code.shuffle_vector(first, first, _WORDS([0] * LANES))


def _integer(value: Any) -> Any:
    return _INDEX(value) if isinstance(value, int) else value


def _fill_table(f: _Routine, table: Any, values: Any, weights: Any) -> None:
    """table[byte] = sum over its four calls k of values[k, call] * weights[k]."""
    code = f.code
    terms = [
        [
            code.fmul(f.broadcast(f.load(f.at(values, k, 4, call))), f.load(f.at(weights, k)))
            for call in range(4)
        ]
        for k in range(4)
    ]
    low = [code.fadd(terms[0][pair & 3], terms[1][pair >> 2]) for pair in range(16)]
    with f.loop(4) as last:
        outer = code.fmul(f.broadcast(f.load(f.at(values, 3, 4, last))), f.load(f.at(weights, 3)))
        with f.loop(4) as third:
            value = f.broadcast(f.load(f.at(values, 2, 4, third)))
            high = code.fadd(outer, code.fmul(value, f.load(f.at(weights, 2))))
            rows = f.at(f.at(table, last, 64), third, 16)
            for pair in range(16):
                f.store(code.fadd(high, low[pair]), f.at(rows, pair))


def _define_accumulate(module: ir.Module) -> None:
    """out[r] += sum over calls k of values[k, call k of row r] * weights[k].

    words: (groups, stride), 16 calls each, of which `rows` are used. values: (16 groups, 4).
    weights: (16 groups, LANES). out: (rows, LANES). tables: scratch, (4 TABLE_ROWS, LANES).
    """
    f = _Routine(module, "accumulate", [_WORD, _FLOAT, _FLOATS, _FLOATS, _FLOATS], 3)
    words, values, weights, out, tables, groups, rows, stride = f.arguments
    code = f.code
    with f.loop(groups) as group:
        with f.loop(4) as byte:
            _fill_table(
                f,
                f.at(tables, byte, TABLE_ROWS),
                f.at(f.at(values, group, 64), byte, 16),
                f.at(f.at(weights, group, 16), byte, 4),
            )
        group_words = f.at(words, group, stride)
        with f.loop(rows) as row:
            word = code.zext(f.load(f.at(group_words, row)), _INDEX)
            found = []
            for k in range(4):
                index = code.and_(code.lshr(word, _INDEX(8 * k)), _INDEX(255))
                found.append(f.load(f.at(tables, k, TABLE_ROWS, index)))
            total = code.fadd(code.fadd(found[0], found[1]), code.fadd(found[2], found[3]))
            f.store(code.fadd(total, f.load(f.at(out, row))), f.at(out, row))
    code.ret_void()


def _define_drain_squares(module: ir.Module) -> None:
    """squares += (values + offset)^2, then values = 0, for `rows` vectors and one offset."""
    f = _Routine(module, "drain_squares", [_FLOATS, _FLOATS, _FLOATS], 1)
    values, offset, squares, rows = f.arguments
    shift = f.load(offset)
    with f.loop(rows) as row:
        value, total = f.code.fadd(f.load(f.at(values, row)), shift), f.load(f.at(squares, row))
        f.store(f.code.fadd(total, f.code.fmul(value, value)), f.at(squares, row))
        f.store(_FLOATS([0.0] * LANES), f.at(values, row))
    f.code.ret_void()


def _define_count_bits(module: ir.Module) -> None:
    """out[row] += how many of the masked calls have their low bit, high bit and both bits set.

    packed: (rows, stride) bytes. mask: `words` words, with the low bit of each call to count.
    """
    f = _Routine(module, "count_bits", [ir.IntType(8), _INDEX, _INDEX], 3)
    packed, mask, out, rows, words, stride = f.arguments
    code = f.code
    with f.loop(rows) as row, f.loop(words) as word:
        calls = f.load(f.at(f.at(packed, row, stride), word, 8), _INDEX)
        wanted = f.load(f.at(mask, word))
        low, high = code.and_(calls, wanted), code.and_(code.lshr(calls, _INDEX(1)), wanted)
        for kind, bits in enumerate((low, high, code.and_(low, high))):
            total = f.at(out, row, 3, kind)
            f.store(code.add(f.load(total), code.ctpop(bits)), total)
    code.ret_void()


def _interleave(f: _Routine, rows: list[Any]) -> list[Any]:
    """Transpose 16 vectors of 16 words, by four rounds of perfect shuffles."""
    halves = [_WORDS([h + i // 2 + 16 * (i % 2) for i in range(16)]) for h in (0, 8)]
    for _ in range(4):
        rows = [f.code.shuffle_vector(rows[i], rows[i + 8], h) for i in range(8) for h in halves]
    return rows


def _swap_calls(f: _Routine, rows: list[Any]) -> list[Any]:
    """In every lane, transpose the 16 x 16 square of calls that the 16 rows hold."""
    code, rows = f.code, list(rows)
    for step, mask in ((8, 0x0000FFFF), (4, 0x00FF00FF), (2, 0x0F0F0F0F), (1, 0x33333333)):
        shift, bits = _WORDS([2 * step] * LANES), _WORDS([mask] * LANES)
        for i in (i for i in range(16) if not i & step):
            moved = code.and_(code.xor(code.lshr(rows[i], shift), rows[i + step]), bits)
            rows[i + step] = code.xor(rows[i + step], moved)
            rows[i] = code.xor(rows[i], code.shl(moved, shift))
    return rows


def _define_regroup(module: ir.Module, name: str, by_sample: bool) -> None:
    """Regroup rows of a .bed, `stride` bytes apart, in bands of 16 rows and tiles of 64 bytes.

    By sample, out[band, sample] holds that sample's calls at the band's 16 variants.
    Otherwise out[word, variant] is the plain transpose.
    """
    f = _Routine(module, name, [ir.IntType(8), _WORD], 4)
    packed, out, bands, tiles, stride, out_stride = f.arguments
    with f.loop(bands) as band, f.loop(tiles) as tile:
        corner = f.at(f.at(packed, f.code.mul(band, _INDEX(16)), stride), tile, 64)
        rows = [f.load(f.at(corner, i, stride), _WORDS) for i in range(16)]
        if by_sample:
            rows, step = _swap_calls(f, rows), 16
            target = f.at(f.at(out, band, out_stride), tile, 256)
        else:
            step = out_stride
            target = f.at(f.at(out, f.code.mul(tile, _INDEX(16)), out_stride), band, 16)
        for i, row in enumerate(_interleave(f, rows)):
            f.store(row, f.at(target, i, step))
    f.code.ret_void()


@dataclass(frozen=True)
class Routines:
    """The compiled functions. ctypes releases the GIL while they run."""

    accumulate: Callable[..., None]
    drain_squares: Callable[..., None]
    count_bits: Callable[..., None]
    group_by_sample: Callable[..., None]
    group_by_variant: Callable[..., None]
    engine: object  # Owns the machine code.


def compile_routines() -> Routines:
    """Build the routines for this CPU."""
    module = ir.Module()
    _define_accumulate(module)
    _define_drain_squares(module)
    _define_count_bits(module)
    _define_regroup(module, "group_by_sample", by_sample=True)
    _define_regroup(module, "group_by_variant", by_sample=False)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(), features=binding.get_host_cpu_features().flatten(), opt=2
    )
    binding.check_jit_execution()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()

    def bind(name: str, pointers: int, integers: int) -> Callable[..., None]:
        kinds = [ctypes.c_void_p] * pointers + [ctypes.c_int64] * integers
        return ctypes.CFUNCTYPE(None, *kinds)(engine.get_function_address(name))

    return Routines(
        bind("accumulate", 5, 3),
        bind("drain_squares", 3, 1),
        bind("count_bits", 3, 3),
        bind("group_by_sample", 2, 4),
        bind("group_by_variant", 2, 4),
        engine,
    )
