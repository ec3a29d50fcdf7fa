"""A limit on each partner's requests a minute, shared by every node.

A worker takes a hundredth of the allowance at a time, so tills do not queue on the counter's row.
"""

import threading

from services.access import throttle
from services.base import clock
from services.base.database.transactions import transactional


class RateLimiter:
    def __init__(self, per_minute: int) -> None:
        self._limit = per_minute
        self._block = max(per_minute // 100, 1)
        self._lock = threading.Lock()
        # By partner: requests left in this worker's block, the window's end, whether it is the last
        self._blocks: dict[int, tuple[int, int, bool]] = {}

    def admit(self, partner_id: int) -> None:
        if not self._limit:
            return
        with self._lock:
            left, resets_at, is_last = self._blocks.get(partner_id, (0, 0, False))
            if resets_at <= clock.now() or not (left or is_last):
                key = f"rate:{partner_id}"
                taken, resets_at = transactional(throttle.count)(key, self._block, clock.MINUTE)
                left = max(min(self._block, self._limit - taken + self._block), 0)
                is_last = taken >= self._limit
            self._blocks[partner_id] = (max(left - 1, 0), resets_at, is_last)
        if not left:
            raise throttle.too_many(f"The limit is {self._limit:,} requests a minute.", resets_at)
