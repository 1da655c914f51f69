-- Takes a job that is due, by making it due again only when the lease runs out.
local queue = KEYS[1]
local job, now, lease_end = unpack(ARGV)

local due = redis.call("ZSCORE", queue, job)
if not due or tonumber(due) > tonumber(now) then
  return 0
end
redis.call("ZADD", queue, lease_end, job)
return 1
