import { createHash } from 'node:crypto';
import { HEAD_BYTES } from '../record.js';

// Scripts return only arrays and scalars, which RESP2 and RESP3 deliver alike. They have no `#!lua`
// line, with which a server that is out of memory would refuse them outright. Without it, a script
// is refused only a write that needs memory, and only until it has made any other write.

export interface Script {
  readonly source: string;
  readonly sha: string;
}

const KEPT_STAMPS = 2_048;

function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** A read that no client sends to a replica. */
export const READ = script(`return redis.call('MGET', KEYS[1])[1] or ''`);

/**
 * ARGV has three for each key: the condition (`=` and the head, or empty for none), the value (empty
 * to delete), and the ttl (empty for none). Replies 1 or 0 for each. A swap that finds its own value
 * has held: ioredis sends a command again when the reply was lost.
 *
 * It decides first, then sets, and deletes last, so that a deletion neither is lost to a refused set
 * nor lets sets past the memory limit. A key whose set is refused is deleted: its value is outdated.
 * The exception is a swap that only extends a life, whose condition has `~` in place of `=`.
 */
export const SWAP = script(`
local held, latest = {}, {}
for i, key in ipairs(KEYS) do
  local condition = ARGV[3 * i - 2]
  held[i] = 1
  if condition ~= '' then
    local head = latest[key] and string.sub(ARGV[3 * latest[key] - 1], 1, ${HEAD_BYTES})
      or redis.pcall('GETRANGE', key, 0, ${HEAD_BYTES - 1})
    if type(head) == 'table' then
      if not string.find(head.err, 'WRONGTYPE') then return head end
      head = ''
    end
    local repeated = head ~= '' and head == string.sub(ARGV[3 * i - 1], 1, ${HEAD_BYTES})
    if head ~= string.sub(condition, 2) and not repeated then held[i] = 0 end
  end
  if held[i] == 1 then latest[key] = i end
end

local doomed, refusal = {}, nil
for i, key in ipairs(KEYS) do
  if latest[key] == i then
    local value, ttl = ARGV[3 * i - 1], ARGV[3 * i]
    if value ~= '' and not refusal then
      local reply = ttl == '' and redis.pcall('SET', key, value)
        or redis.pcall('SET', key, value, 'PX', ttl)
      if reply.err then refusal = reply end
    end
    local outdated = refusal and string.sub(ARGV[3 * i - 2], 1, 1) ~= '~'
    if value == '' or outdated then doomed[#doomed + 1] = key end
  end
end
for _, key in ipairs(doomed) do redis.call('DEL', key) end
return refusal or held
`);

/**
 * ARGV is a random text, and then for each exchange: how many subjects it reads, how many it writes,
 * and those subjects. Replies with the id, and for each exchange a list of the count and the stamps.
 *
 * The opening HDEL removes nothing, but is the write that lets the rest run when memory is full.
 * Pruning may forget some of the newest stamps, when they equal the floor and so still read exactly.
 */
export const JOURNAL = script(`
local key = KEYS[1]
local opening = redis.pcall('HDEL', key, '')
if type(opening) == 'table' then
  if not string.find(opening.err, 'WRONGTYPE') then return opening end
  redis.call('DEL', key)
end

local state = redis.call('HMGET', key, 'id', 'count', 'floor')
local id, count, floor = state[1], tonumber(state[2]), tonumber(state[3])
if not (id and count and floor) then
  local time = redis.pcall('TIME')
  id, count, floor = table.concat(time, '.') .. '.' .. ARGV[1], 0, 0
  redis.call('DEL', key)
  redis.call('HSET', key, 'id', id, 'count', 0, 'floor', 0)
end

local replies, before, at = { id }, count, 2
while at <= #ARGV do
  local reads, writes = tonumber(ARGV[at]), tonumber(ARGV[at + 1])
  local reply = { count }
  for i = 1, reads do
    reply[i + 1] = tonumber(redis.call('HGET', key, ARGV[at + 1 + i])) or floor
  end
  if writes > 0 then count = count + 1 end
  for i = 1, writes do redis.call('HSET', key, ARGV[at + 1 + reads + i], count) end
  replies[#replies + 1] = reply
  at = at + 2 + reads + writes
end
if count == before then return replies end
redis.call('HSET', key, 'count', count)

if redis.call('HLEN', key) > ${2 * KEPT_STAMPS} + 3 then
  local fields, subjects, stamps = redis.call('HGETALL', key), {}, {}
  for i = 1, #fields, 2 do
    local name, stamp = fields[i], tonumber(fields[i + 1]) or floor
    if name ~= 'id' and name ~= 'count' and name ~= 'floor' then
      subjects[name], stamps[#stamps + 1] = stamp, stamp
    end
  end
  table.sort(stamps)
  floor = math.max(floor, stamps[#stamps - ${KEPT_STAMPS}])
  redis.call('HSET', key, 'floor', floor)
  for name, stamp in pairs(subjects) do
    if stamp <= floor then redis.call('HDEL', key, name) end
  end
end
return replies
`);
