-- Lets a pointer lead to a session, and drops those of its sessions that are long gone.
local pointer = KEYS[1]
local id, expires_at, forget_before, ttl = unpack(ARGV)

redis.call("ZADD", pointer, expires_at, id)
-- Several sessions may share a pointer, which must last as long as the longest.
if redis.call("EXPIRE", pointer, ttl, "NX") == 0 then
  redis.call("EXPIRE", pointer, ttl, "GT")
  redis.call("ZREMRANGEBYSCORE", pointer, "-inf", forget_before)
end
