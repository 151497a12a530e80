"""Keep the nearest observations of each type, as `local.thinning` does."""

from etmtool.arrays import Array, Floats, Ints
from etmtool.compiled.building import step


@step
def keep_nearest(
    most: int, types: Array, obs: Ints, weights: Floats, costs: Array, heaps: Ints, sizes: Ints
) -> int:
    """Move each type's `most` nearest observations to the front of `obs` and `weights`; count them.

    `costs` are float32 squared distances viewed as integers, which sort in the same order. In a tie
    the first observation stays. `heaps` and `sizes` are scratch space, with a row for each type.
    """
    for code in range(len(sizes)):
        sizes[code] = 0
    for pair in range(len(obs)):
        code, key = types[obs[pair]], costs[pair] << 32 | pair
        if sizes[code] < most:
            _push(heaps[code], sizes[code], key)
            sizes[code] += 1
        elif key < heaps[code, 0]:
            _replace_largest(heaps[code], key)
    kept = 0
    for pair in range(len(obs)):
        if costs[pair] << 32 | pair <= heaps[types[obs[pair]], 0]:
            obs[kept], weights[kept] = obs[pair], weights[pair]
            kept += 1
    return kept


@step
def _push(heap: Ints, place: int, key: int) -> None:
    while place > 0 and heap[(place - 1) >> 1] < key:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = key


@step
def _replace_largest(heap: Ints, key: int) -> None:
    place = 0
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] < key:
            break
        heap[place], place = heap[child], child
    heap[place] = key
