-- Removes an app and all that is known of it, and bars it from coming back by itself.
local speaking, aliases, barred = KEYS[1], KEYS[2], KEYS[3]
local id, alias, bar = unpack(ARGV)

redis.call("SREM", speaking, id)
redis.call("HDEL", aliases, alias)
redis.call("HSET", barred, id, bar)
for i = 4, #KEYS do
  redis.call("HDEL", KEYS[i], id)
end
