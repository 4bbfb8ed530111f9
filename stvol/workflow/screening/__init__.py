"""Finding the faults of market data: bad ticks, unadjusted splits, stale prices and gaps."""
