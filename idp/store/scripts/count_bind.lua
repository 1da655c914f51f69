-- Counts a password that is about to be tried at the directory, unless there have been too many.
-- As at the directory, the window begins again with each. Returns the seconds to wait, or 0.
local counter = KEYS[1]
local counted_there, limit, window = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])

local count = math.max(tonumber(redis.call("GET", counter) or 0), counted_there)
if count >= limit then
  local left = redis.call("TTL", counter)
  return left > 0 and left or window
end
redis.call("SET", counter, count + 1, "EX", window)
return 0
