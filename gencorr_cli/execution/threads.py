"""The run's pool of threads, and a cache that they share."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from gencorr_cli.limits import LARGE_MATRIX

Item = TypeVar("Item")
Value = TypeVar("Value")


def in_order(
    pool: Executor, ahead: int, function: Callable[[Item], Value], items: Iterable[Item]
) -> Iterator[Value]:
    """`function` of each item, with at most `ahead` later ones under way."""
    pending: deque[Future[Value]] = deque()
    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class Threads:
    def __init__(self, allowed: int) -> None:
        self.allowed = allowed
        self.count = allowed  # fewer while the memory cap demands it
        # One byte that the C kernels watch; they return early once it is set.
        self.stop = bytearray(1)
        self._pool = ThreadPoolExecutor(allowed)

    def resize(self, count: int) -> None:
        if count != self.count:
            self._pool.shutdown()
            self._pool = ThreadPoolExecutor(count)
            self.count = count

    def submit(self, function: Callable[[], Value]) -> Future[Value]:
        return self._pool.submit(function)

    def each(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """`function` of each item, in order, computed a few ahead."""
        return in_order(self._pool, self.count, function, items)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        return list(self.each(function, items))

    def map_matrices(
        self, function: Callable[[Item], Value], items: Iterable[Item], size: int
    ) -> list[Value]:
        """As `map`, for work on matrices of this size. Large ones take turns with all threads."""
        if size < LARGE_MATRIX:
            return self.map(function, items)
        import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it is told)
        from threadpoolctl import threadpool_limits

        values = []
        for item in items:
            with threadpool_limits(self.count, "blas"):
                values.append(function(item))
            del item
        return values

    def close(self, wait: bool) -> None:
        self.stop[0] = 1
        self._pool.shutdown(wait=wait, cancel_futures=True)


@dataclass
class _Entry(Generic[Value]):
    users: int = 0
    value: Value | None = None
    making: threading.Lock = field(default_factory=threading.Lock)


class SharedCache(Generic[Value]):
    """Holds at most `capacity` values, and makes a thread wait rather than hold more."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: dict[int, _Entry[Value]] = {}
        self._changed = threading.Condition()

    def _admit(self, key: int) -> bool:
        if key not in self._entries:
            # Keys are visited in ascending order, so an idle earlier one is finished with.
            for idle in [old for old, entry in self._entries.items() if not entry.users]:
                if idle < key or len(self._entries) >= self._capacity:
                    del self._entries[idle]
            if len(self._entries) >= self._capacity:
                return False
            self._entries[key] = _Entry()
        return True

    @contextmanager
    def borrow(self, key: int, make: Callable[[], Value]) -> Iterator[Value]:
        with self._changed:
            self._changed.wait_for(lambda: self._admit(key))
            entry = self._entries[key]
            entry.users += 1
        try:
            with entry.making:
                if entry.value is None:
                    entry.value = make()
            yield entry.value
        finally:
            with self._changed:
                entry.users -= 1
                self._changed.notify_all()

    def clear(self) -> None:
        """Lets go of every value that no thread is using."""
        with self._changed:
            self._entries = {key: entry for key, entry in self._entries.items() if entry.users}
