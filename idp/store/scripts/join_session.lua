-- Adds a participant. Returns 0 if the session has ended or is closed to single sign-on.
local session = KEYS[1]
local key, participant, now = unpack(ARGV)

if redis.call("HGET", session, "open") ~= "1" then
  return 0
end
redis.call("HSET", session, "p:" .. key, participant, "seen", now)
redis.call("HDEL", session, "left:" .. key)
redis.call("HINCRBY", session, "revision", 1)
return 1
