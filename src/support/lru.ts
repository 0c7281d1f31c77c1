/** For an `LRUCache` with a TTL, which otherwise sets a timer in each millisecond of use, to save reading the clock. */
export const EXACT_TIME = { ttlResolution: 0 };
