-- Creates a session, or renews one after its user has authenticated again.
-- Returns 0 if the session to be renewed has ended meanwhile.
local session, expiries = KEYS[1], KEYS[2]
local id, head, now, expires_at, ttl, mode = unpack(ARGV)

if mode == "renew" and redis.call("EXISTS", session) == 0 then
  return 0
end
redis.call("HSET", session, "head", head, "open", 1, "seen", now)
redis.call("HINCRBY", session, "revision", 1)
redis.call("EXPIRE", session, ttl)
redis.call("ZADD", expiries, expires_at, id)
return 1
