-- Stores apps, all or none. ARGV holds fours: id, registration, an alias or "", and the position
-- in KEYS of the set for its protocol.
local apps, aliases = KEYS[1], KEYS[2]

for i = 1, #ARGV, 4 do
  redis.call("HSET", apps, ARGV[i], ARGV[i + 1])
  if ARGV[i + 2] ~= "" then
    redis.call("HSET", aliases, ARGV[i + 2], ARGV[i])
  end
  redis.call("SADD", KEYS[tonumber(ARGV[i + 3])], ARGV[i])
end
