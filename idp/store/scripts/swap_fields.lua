-- Changes fields of a hash, all or none. ARGV holds triples: the field, the value that it must
-- still have, and its new value, with "" for absent. Returns the first field that differs.
-- A second key is an index from each record's id to its field. It is kept in step, and a field
-- whose new record would share its id with another is returned too.
local hash, index = KEYS[1], KEYS[2]

local function id_of(record)
  return index and record and record ~= "" and cjson.decode(record).id
end

local changing = {}
for i = 1, #ARGV, 3 do
  if (redis.call("HGET", hash, ARGV[i]) or "") ~= ARGV[i + 1] then
    return ARGV[i]
  end
  changing[ARGV[i]] = true
end
local field_of = {}
for i = 1, #ARGV, 3 do
  local id = id_of(ARGV[i + 2])
  if id then
    local other = redis.call("HGET", index, id)
    local is_held = other and not changing[other] and id_of(redis.call("HGET", hash, other)) == id
    if is_held or field_of[id] then
      return ARGV[i]
    end
    field_of[id] = ARGV[i]
  end
end

for i = 1, #ARGV, 3 do
  local id = id_of(ARGV[i + 1])
  if id then
    redis.call("HDEL", index, id)
  end
  if ARGV[i + 2] == "" then
    redis.call("HDEL", hash, ARGV[i])
  else
    redis.call("HSET", hash, ARGV[i], ARGV[i + 2])
  end
end
for id, field in pairs(field_of) do
  redis.call("HSET", index, id, field)
end
return false
