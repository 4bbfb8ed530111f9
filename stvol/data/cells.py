"""Operations on a column of cells held in an Arrow array."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_large_string(cells.type))


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts, and which of them each cell holds."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def joined(separator: str, *columns: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*columns, pa.scalar(separator, pa.large_string()))
