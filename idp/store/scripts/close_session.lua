-- Stops single sign-on, and forgets the participants named in ARGV. The others stay.
local session = KEYS[1]

if redis.call("EXISTS", session) == 1 then
  redis.call("HSET", session, "open", 0)
  redis.call("HINCRBY", session, "revision", 1)
  for _, key in ipairs(ARGV) do
    redis.call("HDEL", session, "p:" .. key)
  end
end
