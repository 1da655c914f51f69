-- Keeps count of the browsers that have left for one of an app's logout endpoints and not come back.
-- `event` is "left", "returned", or "stayed" for one that was counted and did not go after all.
local health = KEYS[1]
local endpoint, event, rehearsal, now, forget_after, ttl = unpack(ARGV)
local unanswered, since, after = "unanswered:" .. endpoint, "since:" .. endpoint, "after:" .. endpoint

local first = redis.call("HMGET", health, since, after)
local carries_on = first[1] and first[2] == rehearsal and now - first[1] < tonumber(forget_after)
if event == "left" and carries_on then
  redis.call("HINCRBY", health, unanswered, 1)
elseif event == "left" then
  redis.call("HSET", health, unanswered, 1, since, now, after, rehearsal)
elseif event == "returned" or (first[1] and redis.call("HINCRBY", health, unanswered, -1) <= 0) then
  redis.call("HDEL", health, unanswered, since, after)
end
if event == "returned" then
  redis.call("HSET", health, "usual:" .. endpoint, rehearsal)
end
redis.call("EXPIRE", health, ttl)
