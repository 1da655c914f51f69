-- Ends a session, records its logout and queues the deliveries, all or nothing.
local session, expiries, logout, queue, history = unpack(KEYS)
local id, revision, now, ttl, forget_before, fields, due_times = unpack(ARGV)

local current = redis.call("HGET", session, "revision")
if not current then
  return "gone"
end
if current ~= revision then
  -- An app joined after the plan was made. No more may, so that the next plan holds.
  redis.call("HSET", session, "open", 0)
  return "changed"
end

redis.call("DEL", session)
redis.call("ZREM", expiries, id)
for name, value in pairs(cjson.decode(fields)) do
  redis.call("HSET", logout, name, value)
end
redis.call("EXPIRE", logout, ttl)
for job, due in pairs(cjson.decode(due_times)) do
  redis.call("ZADD", queue, due, job)
end
redis.call("ZADD", history, now, id)
redis.call("ZREMRANGEBYSCORE", history, "-inf", forget_before)
return "ended"
