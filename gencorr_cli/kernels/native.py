"""Lays arrays out for the C kernels. The sizes here are those of c/kernels.h."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.kernels import _native, linked
from gencorr_cli.kernels.calls import ONE, ZERO, row_bytes
from gencorr_cli.kernels.cells import CellRequest, CellTarget
from gencorr_cli.kernels.features import Features, Moments
from gencorr_cli.kernels.single import FLOAT_LANES, Singles, SingleVectors, in_lanes, single_zeros
from gencorr_cli.kernels.target import Hits, Request, Target
from gencorr_cli.kernels.twin import WHOLE_LANES, Kernel
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.tails import unexplained_share

TILE, RUN, SAMPLE_PAD, SUM_LANES, COEF_WEIGHTS, VALUE_PLANES = 64, 16, 32, 8, 4, 6
STRIP_WIDTH, QUAD_ROW_BYTES = 256, 24
EXPANSION_OVERRUN = 3
BYTES, BITS, QUADS = range(3)
HIT = np.dtype([("score", "f8"), ("prefix", "i4"), ("last", "i4")])
# The filter splits a sample with a trait beyond this many standard deviations into copies.
SPLIT_BEYOND = 4.5
# Any seed gives the same results; this one only decides which way each value is rounded.
DITHER_SEED = 0
# What the dense scan spends on a pair's row and sample, in the kernels that have a linked one.
DENSE_CYCLES = {"avx2": 0.016, "avxvnni": 0.015, "avx512vnni": 0.009, "avx512vbmi": 0.007}
ROW_CYCLES = 1
MISSING_PLANE_COST = 1.5
# A linked scan holds a group's changes, 8 bytes each.
LINKED_BYTES_A_SAMPLE = 100
# No sum of a column of length 1 exceeds the root of the samples, which is scaled to this.
CELL_LANES, LARGEST_CELL_SUM, MOST_BY_ROUNDING = 8, 1 << 30, 0.01


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _aligned_zeros(size: int) -> Bytes:
    spare = np.zeros(size + 64, np.uint8)
    start = -spare.ctypes.data % 64
    return spare[start : start + size]


def _slots_of_each_sample(basis: Floats) -> Ints:
    sizes = np.maximum(basis.max(axis=1), -basis.min(axis=1))
    return np.asarray(np.maximum(np.ceil(sizes / SPLIT_BEYOND), 1), np.int64)


def _assign_slots(basis: Floats) -> tuple[Ints, Floats]:
    """Each slot's sample, and its share of that sample (0 for padding)."""
    copies = _slots_of_each_sample(basis)
    samples = np.repeat(np.arange(len(basis)), copies)
    # Dealing the heaviest first evens out the runs, and the heaviest run sets the step.
    samples = samples[np.argsort(-(np.abs(basis).sum(axis=1) / copies)[samples], kind="stable")]
    padding = (0, _round_up(len(samples), SAMPLE_PAD) - len(samples))
    dealt = np.arange(len(samples) + padding[1]).reshape(RUN, -1)
    dealt[1::2] = dealt[1::2, ::-1].copy()
    order = dealt.T.ravel()
    return np.pad(samples, padding)[order], np.pad(1 / copies[samples], padding)[order]


@dataclass(frozen=True)
class _PreparedTarget:
    target: Target
    isa: str
    slots: int
    arguments: _native.TargetGroup
    rounded: linked.Rounded | None  # for pairs, where the kernel can scan linked variants


@dataclass(frozen=True)
class _DensePanel:
    features: _native.FeaturesGroup
    values: _native.PanelGroup
    squares: _native.PanelGroup | None


@dataclass(frozen=True)
class _LinkedPanel:
    features: _native.FeaturesGroup
    changes: object


class NativeKernel(Kernel):
    def __init__(self, name: str) -> None:
        self.name = name
        self._layouts = _native.instruction_sets()

    def _isa(self, target: Target) -> str:
        """Quads round more coarsely and cannot hold a missing call; bytes serve the other scans."""
        return (
            "avx512vnni" if self._layouts[self.name] == QUADS and not target.coarse else self.name
        )

    def select_samples(self, calls: Bytes, samples: Ints) -> Bytes:
        (count, stride), kept = calls.shape, len(samples)
        out = np.empty((count, row_bytes(kept)), np.uint8)
        _native.select_samples(
            calls=calls, count=count, stride=stride, samples=samples, kept=kept, out=out
        )
        return out

    def orient_calls(self, calls: Bytes, mask: Bytes) -> tuple[Ints, Bytes]:
        count, stride = calls.shape
        counts, flipped = np.empty((count, 3), np.int64), np.empty(count, np.uint8)
        _native.orient_calls(
            calls=calls, count=count, stride=stride, mask=mask, counts=counts, flipped=flipped
        )
        return counts, flipped

    def _zero_columns(self, rows: int, columns: int) -> Floats:
        lanes = _round_up(columns, SUM_LANES)
        return _aligned_zeros(rows * lanes * 8).view(np.float64).reshape(rows, lanes)

    def sum_calls(self, calls: Bytes, columns: Floats, fill: Floats, power: int = 1) -> Floats:
        (count, stride), lanes = calls.shape, columns.shape[1]
        sums = self._zero_columns(count, lanes)
        _native.sum_calls(
            calls=calls,
            count=count,
            stride=stride,
            columns=columns,
            groups=lanes // SUM_LANES,
            two=2**power,
            fill=fill,
            sums=sums,
        )
        return sums

    def expand_calls(self, calls: Bytes, levels: Floats, samples: int) -> Floats:
        cells = len(calls) * samples
        values = np.empty(cells + EXPANSION_OVERRUN)
        calls, levels = np.ascontiguousarray(calls), np.ascontiguousarray(levels)
        _native.expand_calls(
            calls=calls, levels=levels, count=len(calls), samples=samples, out=values
        )
        return values[:cells].reshape(len(calls), samples)

    def sample_sums(self, features: Features, weights: Floats) -> Floats:
        if features.calls is None:
            return super().sample_sums(features, weights)
        count, columns = weights.shape
        padded = self._zero_columns(count, columns)
        padded[:, :columns] = weights
        groups, samples = padded.shape[1] // SUM_LANES, features.samples
        sums = self._zero_columns(groups * samples, SUM_LANES)
        _native.sample_sums(
            calls=features.calls,
            levels=features.values,
            count=count,
            samples=samples,
            weights=padded,
            groups=groups,
            sums=sums,
        )
        return np.hstack(np.split(sums, groups))[:, :columns]

    def single_feature_sums(self, features: Features, vectors: SingleVectors) -> Floats:
        if features.calls is None:
            return super().single_feature_sums(features, vectors)
        count, lanes = len(features), vectors.columns.shape[1]
        groups, wanted = lanes // FLOAT_LANES, len(vectors.totals)
        sums, at_gaps = single_zeros(groups, count, FLOAT_LANES), single_zeros(count, lanes)
        _native.float_feature_sums(
            calls=features.calls,
            count=count,
            stride=features.calls.shape[1],
            vectors=vectors.columns,
            groups=groups,
            sums=sums,
            gaps=at_gaps,
        )
        of_copies = np.hstack(list(sums))[:, :wanted]
        of_called = vectors.totals - at_gaps[:, :wanted]
        without_copies, with_one = features.values[:, [ZERO]], features.values[:, [ONE]]
        return np.asarray(without_copies * of_called + (with_one - without_copies) * of_copies)

    def single_sample_sums(self, features: Features, weights: Floats) -> Singles:
        if features.calls is None:
            return super().single_sample_sums(features, weights)
        padded = in_lanes(weights)
        groups = padded.shape[1] // FLOAT_LANES
        sums = single_zeros(groups, features.samples, FLOAT_LANES)
        _native.float_sample_sums(
            calls=features.calls,
            levels=features.values,
            count=len(features),
            samples=features.samples,
            weights=padded,
            groups=groups,
            sums=sums,
        )
        return sums

    def standardize(self, values: Floats) -> Features:
        values = np.ascontiguousarray(values)
        moments = np.empty((len(values), len(fields(Moments))))
        _native.standardize(
            values=values, count=len(values), samples=values.shape[1], moments=moments
        )
        present, *others = moments.T.copy()
        return Features(values.shape[1], Moments(present.astype(np.int64), *others), values)

    def whole_sums(self, calls: Bytes, tiles: NDArray[np.int16]) -> NDArray[np.int32]:
        count, stride = calls.shape
        sums = np.zeros((len(tiles), count, WHOLE_LANES), np.int32)
        _native.whole_sums(
            calls=calls, count=count, stride=stride, columns=tiles, tiles=len(tiles), sums=sums
        )
        return sums

    def pack_counts(self, counts: NDArray[np.int8]) -> Bytes:
        calls = np.empty((len(counts), row_bytes(counts.shape[1])), np.uint8)
        _native.pack_counts(counts=counts, count=len(counts), samples=counts.shape[1], out=calls)
        return calls

    def panel_bytes(self, target: Target, packed: bool) -> int:
        samples, layout = target.design.samples, self._layouts[self._isa(target)]
        if layout != BYTES and packed:
            return samples + 4 * linked.lanes_of(target)  # which a linked panel can take
        return (VALUE_PLANES * samples // 4 if layout == BITS else samples) * (1 + target.joint)

    def scan_bytes(self, target: Target, order: int) -> int:
        (samples, columns), layout = target.basis.shape, self._layouts[self._isa(target)]
        rows = {
            BYTES: 40 + columns,
            BITS: 4 * (40 + columns),
            QUADS: QUAD_ROW_BYTES * (18 + columns),
        }
        per_sample = max(rows[layout], LINKED_BYTES_A_SAMPLE) + 8 * order + 32
        # Among many small groups, every sample is split. Each further slot has two floats a column.
        further_slots = int(_slots_of_each_sample(target.basis).sum()) - samples
        split = further_slots * (per_sample + 8 * columns)
        return int(samples * per_sample + split + (14 << 20))

    def prepare_target(self, target: Target, order: int = 2) -> object:
        samples, columns = target.basis.shape
        basis = np.zeros((columns, _round_up(samples, 4)))
        basis[:, :samples] = target.basis.T
        slot_sample, share = _assign_slots(target.basis)
        slots = len(share)
        slot_basis = np.empty((columns + 1, slots), np.float32)
        for by_slot, by_sample in zip(slot_basis[:-1], basis, strict=True):
            by_slot[:] = by_sample[slot_sample] * share
        slot_basis[-1] = 0
        real = np.flatnonzero(share)
        slot_basis[-1, real[np.unique(slot_sample[real], return_index=True)[1]]] = 1
        dither = np.random.default_rng(DITHER_SEED).random((columns + 3, slots), np.float32)
        directions = (
            np.empty((0, target.traits)) if target.directions is None else target.directions
        )
        arguments: _native.TargetGroup = {
            "samples": samples,
            "traits": target.traits,
            "covariates": columns - target.traits,
            "joint": int(target.joint),
            "norm": target.norm,
            "max_r2": target.max_r2,
            "basis": basis,
            "slots": slots,
            "slot_sample": slot_sample.astype(np.int32),
            "slot_basis": slot_basis,
            "dither": dither,
            "direction_count": len(directions),
            "directions": np.ascontiguousarray(directions),
            "joint_weight": target.joint_weight,
        }
        can_link = order == 2 and self.name in DENSE_CYCLES and columns <= linked.MOST_COLUMNS
        rounded = linked.round_target(target) if can_link else None
        return _PreparedTarget(target, self._isa(target), slots, arguments, rounded)

    def _feature_arguments(
        self, prepared: _PreparedTarget, features: Features
    ) -> _native.FeaturesGroup:
        arguments: _native.FeaturesGroup = {
            "count": len(features),
            "calls": features.calls,
            "values": features.values,
            "keys": features.keys,
        }
        if prepared.target.joint:
            out = np.empty((len(features), prepared.target.basis.shape[1]))
            work = np.empty(_round_up(features.samples, 4))
            _native.find_loadings(target=prepared.arguments, features=arguments, work=work, out=out)
            arguments["loadings"] = out
        return arguments

    def _linking_pays(self, prepared: _PreparedTarget, features: Features) -> bool:
        if prepared.rounded is None or features.calls is None:
            return False
        samples, columns = prepared.target.basis.shape
        cells = len(features) * samples
        missing = 1 - features.moments.present.sum() / cells
        cycles = DENSE_CYCLES[prepared.isa] * samples
        if missing and self._layouts[prepared.isa] == BITS:
            cycles *= MISSING_PLANE_COST
        dense = (columns + linked.MOMENT_LANES * prepared.target.joint) * (cycles + ROW_CYCLES)
        changes = _native.count_changes(
            calls=features.calls, count=len(features), samples=samples, strip=prepared.rounded.strip
        )
        return linked.pays(prepared.rounded, changes / cells, missing, dense)

    def prepare_panel(self, prepared_target: object, features: Features) -> object:
        assert isinstance(prepared_target, _PreparedTarget)
        arguments = self._feature_arguments(prepared_target, features)
        rounded = prepared_target.rounded
        if not (rounded and self._linking_pays(prepared_target, features)):
            return self._dense_panel(prepared_target, features, arguments)
        changes = _native.link_panel(
            target=prepared_target.arguments, rounded=rounded.arguments, features=arguments
        )
        return _LinkedPanel(arguments, changes)

    def _dense_panel(
        self, prepared: _PreparedTarget, features: Features, arguments: _native.FeaturesGroup
    ) -> _DensePanel:
        slots, layout = prepared.slots, self._layouts[prepared.isa]
        exact_planes = layout == BITS and features.calls is not None
        gaps = bool((features.moments.present < features.samples).any())
        assert not (gaps and layout == QUADS)
        planes = 2 + gaps if exact_planes else VALUE_PLANES if layout == BITS else 1
        width = _round_up(len(features), STRIP_WIDTH if layout == QUADS else TILE)

        def pack(squared: bool) -> _native.PanelGroup:
            size = width * (slots if layout == BYTES else planes * slots // 4)
            data = None if squared and exact_planes else _aligned_zeros(size)
            coefs = _aligned_zeros(width * (COEF_WEIGHTS + planes) * 4).view(np.float32)
            panel: _native.PanelGroup = {"planes": planes, "data": data, "coefs": coefs}
            _native.pack_panel(
                isa=prepared.isa,
                target=prepared.arguments,
                features=arguments,
                squared=squared,
                panel=panel,
            )
            return panel

        needs_squares = prepared.target.joint and layout != QUADS
        return _DensePanel(arguments, pack(False), pack(True) if needs_squares else None)

    def scan_tuples(
        self, prepared_target: object, left: Features, panel: object, request: Request
    ) -> Hits:
        assert isinstance(prepared_target, _PreparedTarget)
        assert isinstance(panel, _DensePanel | _LinkedPanel)
        wanted: _native.RequestGroup = {
            "count": len(request.prefixes),
            "size": request.prefixes.shape[1],
            "prefixes": np.ascontiguousarray(request.prefixes, np.int32),
            "first_last": request.first_last.astype(np.int32),
            "top": min(request.top or 0, 1 << 62),
            "floor": request.floor,
            "stop": request.stop,
        }
        if isinstance(panel, _LinkedPanel):
            assert prepared_target.rounded
            found, rescored = _native.scan_linked(
                isa=prepared_target.isa,
                target=prepared_target.arguments,
                rounded=prepared_target.rounded.arguments,
                left=self._feature_arguments(prepared_target, left),
                right=panel.features,
                panel=panel.changes,
                request=wanted,
            )
        else:
            found, rescored = _native.scan_tuples(
                isa=prepared_target.isa,
                target=prepared_target.arguments,
                left=self._feature_arguments(prepared_target, left),
                right=panel.features,
                panel=panel.values,
                squares=panel.squares,
                request=wanted,
            )
        hits = np.frombuffer(found, HIT)
        prefix, last = hits["prefix"].astype(np.int64), hits["last"].astype(np.int64)
        return Hits(prefix, last, hits["score"].copy(), rescored)

    def prepare_cells(self, target: CellTarget, calls: Bytes) -> object:
        samples, columns = target.columns.shape
        unit = math.sqrt(samples) / LARGEST_CELL_SUM
        summed = np.column_stack([np.ones(samples), np.rint(target.columns / unit), target.counted])
        wholes = np.zeros((samples, _round_up(summed.shape[1], CELL_LANES)), np.int32)
        wholes[:, : summed.shape[1]] = summed
        # What rounding can leave of a main effect that is among the covariates.
        by_rounding = unit * math.sqrt(samples) * (columns - target.traits)
        return _native.cell_panel(
            samples=samples,
            traits=target.traits,
            covariates=columns - target.traits,
            max_r2=target.max_r2,
            counted=target.counted.shape[1],
            min_cell=target.min_cell,
            unit=unit,
            tolerance=max(tolerances.SPAN, min(by_rounding, MOST_BY_ROUNDING)),
            columns=wholes.reshape(samples, -1, CELL_LANES).transpose(1, 0, 2).copy(),
            direction_count=len(target.directions),
            directions=np.ascontiguousarray(target.directions),
            count=len(calls),
            calls=calls,
        )

    def scan_cells(
        self, target: CellTarget, left: Bytes, panel: object, request: CellRequest
    ) -> Floats:
        hits = _native.scan_cells(
            isa=self.name,
            panel=panel,
            count=len(left),
            calls=left,
            first_right=request.first_right,
            limits=request.limits,
        )
        return np.frombuffer(hits).reshape(-1, target.hit_width)

    def joint_p(self, r2: Floats, tested: int, residual: int) -> tuple[Floats, Floats]:
        if min(tested, residual) < 1:
            return np.full(len(r2), np.nan), np.full(len(r2), np.nan)
        a, b, logs = residual / 2, tested / 2, np.empty(len(r2))
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        _native.log_beta_tails(
            a=a, b=b, log_beta=log_beta, x=unexplained_share(r2), count=len(r2), out=logs
        )
        return np.exp(logs), 0.0 - logs / math.log(10)

    def descend(
        self,
        gram: Floats,
        gradient: Floats,
        beta: Floats,
        penalties: tuple[float, float],
        tolerance: float,
        max_sweeps: int,
    ) -> int:
        return _native.descend(
            gram=gram,
            features=len(gram),
            traits=len(beta),
            gradient=gradient,
            beta=beta,
            lasso=penalties[0],
            ridge=penalties[1],
            tolerance=tolerance,
            max_sweeps=max_sweeps,
        )
