-- Makes the index of ids agree with the users. ARGV holds pairs: an id, and a name that may have it.
local users, index = KEYS[1], KEYS[2]

for i = 1, #ARGV, 2 do
  local id, name = ARGV[i], ARGV[i + 1]
  local user = redis.call("HGET", users, name)
  if user and cjson.decode(user).id == id then
    redis.call("HSET", index, id, name)
  elseif redis.call("HGET", index, id) == name then
    redis.call("HDEL", index, id)
  end
end
