-- Stores apps, all or none. ARGV holds triples: id, registration, and an alias or "".
local apps, aliases = KEYS[1], KEYS[2]

for i = 1, #ARGV, 3 do
  redis.call("HSET", apps, ARGV[i], ARGV[i + 1])
  if ARGV[i + 2] ~= "" then
    redis.call("HSET", aliases, ARGV[i + 2], ARGV[i])
  end
end
