-- Adds to a counter whose window begins with its first attempt.
-- Returns the count, and the seconds left in the window.
local counter = KEYS[1]
local step, window = unpack(ARGV)

local count = redis.call("INCRBY", counter, step)
redis.call("EXPIRE", counter, window, "NX")
local left = redis.call("TTL", counter)
if count <= 0 then
  redis.call("DEL", counter)
end
return { count, left }
