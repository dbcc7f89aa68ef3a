"""c/py_module.c checks these types, and each buffer's size. c/kernels.h explains the groups."""

from typing import NotRequired, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints

_Singles: TypeAlias = NDArray[np.float32]
_Int32s: TypeAlias = NDArray[np.int32]

class TargetGroup(TypedDict):
    samples: int
    traits: int
    covariates: int
    joint: int
    norm: float
    max_r2: float
    basis: Floats
    slots: int
    slot_sample: _Int32s
    slot_basis: _Singles
    dither: _Singles
    direction_count: int
    directions: Floats
    joint_weight: float

class FeaturesGroup(TypedDict):
    count: int
    calls: Bytes | None
    values: Floats
    keys: Ints
    loadings: NotRequired[Floats]  # in the joint test, from find_loadings

class PanelGroup(TypedDict):
    planes: int
    data: Bytes | None
    coefs: _Singles

class RoundedGroup(TypedDict):
    levels: int
    lanes: int
    strip: int
    step: float
    trait_error: float
    covariate_error: float
    columns: _Int32s
    sizes: Floats

class RequestGroup(TypedDict):
    count: int
    size: int
    prefixes: _Int32s
    first_last: _Int32s
    top: int
    floor: float
    stop: bytearray

def instruction_sets() -> dict[str, int]: ...
def select_samples(
    *, calls: Bytes, count: int, stride: int, samples: Ints, kept: int, out: Bytes
) -> None: ...
def orient_calls(
    *, calls: Bytes, count: int, stride: int, mask: Bytes, counts: Ints, flipped: Bytes
) -> None: ...
def sum_calls(
    *,
    calls: Bytes,
    count: int,
    stride: int,
    columns: Floats,
    groups: int,
    two: float,
    fill: Floats,
    sums: Floats,
) -> None: ...
def expand_calls(
    *, calls: Bytes, levels: Floats, count: int, samples: int, out: Floats
) -> None: ...
def sample_sums(
    *,
    calls: Bytes,
    levels: Floats,
    count: int,
    samples: int,
    weights: Floats,
    groups: int,
    sums: Floats,
) -> None: ...
def float_feature_sums(
    *,
    calls: Bytes,
    count: int,
    stride: int,
    vectors: _Singles,
    groups: int,
    sums: _Singles,
    gaps: _Singles,
) -> None: ...
def float_sample_sums(
    *,
    calls: Bytes,
    levels: Floats,
    count: int,
    samples: int,
    weights: _Singles,
    groups: int,
    sums: _Singles,
) -> None: ...
def standardize(*, values: Floats, count: int, samples: int, moments: Floats) -> None: ...
def whole_sums(
    *, calls: Bytes, count: int, stride: int, columns: NDArray[np.int16], tiles: int, sums: _Int32s
) -> None: ...
def pack_counts(*, counts: NDArray[np.int8], count: int, samples: int, out: Bytes) -> None: ...
def pack_probabilities(
    *, ploidies: memoryview, pairs: memoryview, samples: int, width: int, out: Bytes
) -> int: ...
def expect_copies(
    *, ploidies: memoryview, pairs: memoryview, samples: int, width: int, out: Floats
) -> int: ...
def pack_vcf_lines(
    *, text: memoryview, length: int, samples: int, room: int, calls: Bytes, lines: Ints
) -> int: ...
def find_loadings(
    *, target: TargetGroup, features: FeaturesGroup, work: Floats, out: Floats
) -> None: ...
def pack_panel(
    *, isa: str, target: TargetGroup, features: FeaturesGroup, squared: bool, panel: PanelGroup
) -> None: ...
def scan_tuples(
    *,
    isa: str,
    target: TargetGroup,
    left: FeaturesGroup,
    right: FeaturesGroup,
    panel: PanelGroup,
    squares: PanelGroup | None,
    request: RequestGroup,
) -> tuple[bytes, int]: ...
def count_changes(*, calls: Bytes, count: int, samples: int, strip: int) -> int: ...
def link_panel(
    *, target: TargetGroup, rounded: RoundedGroup, features: FeaturesGroup
) -> object: ...
def scan_linked(
    *,
    isa: str,
    target: TargetGroup,
    rounded: RoundedGroup,
    left: FeaturesGroup,
    right: FeaturesGroup,
    panel: object,
    request: RequestGroup,
) -> tuple[bytes, int]: ...
def cell_panel(
    *,
    samples: int,
    traits: int,
    covariates: int,
    max_r2: float,
    counted: int,
    min_cell: int,
    unit: float,
    tolerance: float,
    columns: NDArray[np.int32],
    direction_count: int,
    directions: Floats,
    count: int,
    calls: Bytes,
) -> object: ...
def scan_cells(
    *, isa: str, panel: object, count: int, calls: Bytes, first_right: Ints, limits: Floats
) -> bytes: ...
def descend(
    *,
    gram: Floats,
    features: int,
    traits: int,
    gradient: Floats,
    beta: Floats,
    lasso: float,
    ridge: float,
    tolerance: float,
    max_sweeps: int,
) -> int: ...
def log_beta_tails(
    *, a: float, b: float, log_beta: float, x: Floats, count: int, out: Floats
) -> None: ...
