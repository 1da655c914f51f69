-- Counts a browser that has left for an app, and notes since when none has come back.
local health = KEYS[1]
local now, ttl = unpack(ARGV)

redis.call("HINCRBY", health, "unanswered", 1)
redis.call("HSETNX", health, "since", now)
redis.call("EXPIRE", health, ttl)
