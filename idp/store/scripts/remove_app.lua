local apps, settings, aliases, speaking = unpack(KEYS)
local id, alias = unpack(ARGV)

redis.call("HDEL", apps, id)
redis.call("HDEL", settings, id)
redis.call("HDEL", aliases, alias)
redis.call("SREM", speaking, id)
