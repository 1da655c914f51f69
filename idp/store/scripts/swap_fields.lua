-- Changes fields of a hash, all or none. ARGV holds triples: the field, the value that it must
-- still have, and its new value, with "" for absent. Returns the first field that differs.
local hash = KEYS[1]

for i = 1, #ARGV, 3 do
  if (redis.call("HGET", hash, ARGV[i]) or "") ~= ARGV[i + 1] then
    return ARGV[i]
  end
end
for i = 1, #ARGV, 3 do
  if ARGV[i + 2] == "" then
    redis.call("HDEL", hash, ARGV[i])
  else
    redis.call("HSET", hash, ARGV[i], ARGV[i + 2])
  end
end
return false
