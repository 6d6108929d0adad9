import { createHash } from 'node:crypto';
import { HEAD_BYTES } from '../../format/record.js';

// Scripts return only arrays and scalars, which RESP2 and RESP3 deliver alike. They have no `#!lua`
// line, with which a server that is out of memory would refuse them outright. Without it, a script
// is refused only a write that needs memory, and only until it has made any other write.

export interface Script {
  readonly source: string;
  readonly sha: string;
}

const KEPT_WRITES = 2_048;

export function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** A read that no client sends to a replica. */
export const READ = script(`return redis.call('MGET', KEYS[1])[1] or ''`);

/** Tries each command that the other scripts use, on every key, and leaves nothing behind. */
export const PROBE = script(`
for _, key in ipairs(KEYS) do
  redis.call('SET', key, '', 'PX', 1000)
  redis.call('GETRANGE', key, 0, 0)
  redis.call('DEL', key)
  redis.call('HSET', key, '', '')
  for _, command in ipairs({ 'HLEN', 'HGETALL' }) do redis.call(command, key) end
  for _, command in ipairs({ 'HMGET', 'HDEL' }) do redis.call(command, key, '') end
end
return ''
`);

/** The flags of a swap. */
export const OR_DELETE = 1;
export const ONLY_EXTENDS = 2;
export const COMPARES = 4;

/**
 * Runs groups, as `GroupCommand` writes them. It knows only what a `Group` says: the protocol is not here.
 *
 * It decides everything first, and then sets, deletes, stamps and publishes, in that order. So on a
 * full server no value gets past the limit, and nothing else is lost to a refused one. A key whose
 * value is refused is deleted, as it is outdated, unless the swap only extends a life.
 *
 * A swap that finds its own value has held: ioredis sends a command again when the reply was lost.
 * Pruning may forget some of the newest writes, when they equal the floor and so still read exactly.
 */
export const GROUPS = script(`
local program, at, unpackAt = ARGV[1], 1, struct.unpack
local written, values, ttls, onlyExtends, heads = {}, {}, {}, {}, {}
local journals, opened, messages, numbers, reply = {}, {}, {}, {}, { '', '' }

local function call(...)
  local answer = redis.pcall(...)
  if type(answer) ~= 'table' or not answer.err then return answer end
  if not string.find(answer.err, 'WRONGTYPE') then error(answer) end
end

local function callInParts(command, key, list)
  for from = 1, #list, 1000 do
    local to = math.min(from + 999, #list)
    if key then redis.call(command, key, unpack(list, from, to))
    else redis.call(command, unpack(list, from, to)) end
  end
end

local function headOf(key)
  local head = heads[key] or values[key] and string.sub(values[key], 1, ${HEAD_BYTES})
    or call('GETRANGE', key, '0', '${HEAD_BYTES - 1}') or ''
  heads[key] = head
  return head
end

local function set(key, value, ttl)
  if not values[key] then written[#written + 1] = key end
  values[key], ttls[key], heads[key] = value, ttl, nil
end

local function open(key)
  if journals[key] then return journals[key] end
  local state = call('HMGET', key, 'id', 'count', 'floor') or {}
  local journal = { key = key, id = state[1], count = tonumber(state[2]), floor = tonumber(state[3]) and state[3], stamps = {} }
  if not (journal.id and journal.count and journal.floor) then
    journal.id = table.concat(redis.pcall('TIME'), '.') .. '.' .. ARGV[2]
    journal.count, journal.floor, journal.new = 0, '0', true
  end
  journals[key], opened[#opened + 1] = journal, journal
  return journal
end

-- Gives the stamps that it has read, or nothing if they are of another journal than the limits.
local function exchange(journal)
  local id, read, write, channel, head, tail
  id, read, write, channel, head, tail, at = unpackAt('>I4c0I4c0I4c0I4c0I4c0I4c0', program, at)
  read, write = cjson.decode(read), cjson.decode(write)
  reply[#reply + 1], numbers[#numbers + 1] = journal.id, journal.count
  local stamps = {}
  for from = 1, #read, 1000 do
    local to = math.min(from + 999, #read)
    local found = journal.new and {} or redis.call('HMGET', journal.key, unpack(read, from, to))
    for i = from, to do
      local stamp = journal.stamps[read[i]] or found[i - from + 1]
      stamps[i] = tonumber(stamp)
      if not stamps[i] then stamp, stamps[i] = journal.floor, tonumber(journal.floor) end
      numbers[#numbers + 1] = stamp
    end
  end
  if #write > 0 then
    journal.count, journal.changed = journal.count + 1, true
    local count = string.format('%.0f', journal.count)
    for i = 1, #write do journal.stamps[write[i]] = count end
    if channel ~= '' then
      messages[#messages + 1] = channel
      messages[#messages + 1] = head .. cjson.encode(journal.id) .. ',' .. count .. tail
    end
  end
  return id == journal.id and stamps
end

local function swap(stamps)
  local key, flags, expected, value, ttl, limits, others, place, bound
  key, flags, expected, value, ttl, limits, others, at = unpackAt('>I4I4I4c0I4c0I4c0I4I4', program, at)
  key = KEYS[key]
  local held = true
  for _ = 1, limits do
    place, bound, at = unpackAt('>I4d', program, at)
    held = held and stamps and stamps[place] <= bound
  end
  for _ = 1, others do
    place, bound, at = unpackAt('>I4I4c0', program, at)
    held = held and headOf(KEYS[place]) == bound
  end
  if flags >= ${COMPARES} then
    local head = headOf(key)
    held = held and head == expected or head ~= '' and head == string.sub(value, 1, ${HEAD_BYTES})
    flags = flags - ${COMPARES}
  end
  numbers[#numbers + 1] = held and '1' or '0'
  if held or flags == ${OR_DELETE} then
    onlyExtends[key] = flags == ${ONLY_EXTENDS} and (onlyExtends[key] or not values[key]) or nil
    set(key, held and value or '', ttl)
  end
end

local function decide()
  while at <= #program do
    local journal, from, to, swaps
    journal, from, to, swaps, at = unpackAt('>I4I4I4I4', program, at)
    local stamps = journal > 0 and exchange(open(KEYS[journal]))
    for i = from, to do set(KEYS[i], '') end
    for _ = 1, swaps do swap(stamps) end
  end
end
local decided, failure = pcall(decide)
if not decided then return type(failure) == 'table' and failure or redis.error_reply(failure) end

local doomed, refusal = {}, nil
for i = 1, #written do
  local key = written[i]
  local value, ttl = values[key], ttls[key]
  if value ~= '' and not refusal then
    refusal = (ttl == '' and redis.pcall('SET', key, value) or redis.pcall('SET', key, value, 'PX', ttl)).err
  end
  if value == '' or refusal and not onlyExtends[key] then doomed[#doomed + 1] = key end
end
callInParts('DEL', nil, doomed)

local function prune(journal)
  local fields, subjects, stamps = redis.call('HGETALL', journal.key), {}, {}
  for i = 1, #fields, 2 do
    local name, stamp = fields[i], tonumber(fields[i + 1]) or 0
    if name ~= 'id' and name ~= 'count' and name ~= 'floor' then
      subjects[#subjects + 1], stamps[#stamps + 1] = i, stamp
    end
  end
  table.sort(stamps)
  local floor, old = math.max(tonumber(journal.floor), stamps[#stamps - ${KEPT_WRITES}]), {}
  for _, i in ipairs(subjects) do
    if (tonumber(fields[i + 1]) or floor) <= floor then old[#old + 1] = fields[i] end
  end
  redis.call('HSET', journal.key, 'floor', floor)
  callInParts('HDEL', journal.key, old)
end

for _, journal in ipairs(opened) do
  if journal.new or journal.changed then
    -- Even an HDEL that removes nothing is the write that lets the rest run when memory is full.
    if journal.new then redis.call('DEL', journal.key) else redis.call('HDEL', journal.key, '') end
    local fields = { 'id', journal.id, 'count', journal.count, 'floor', journal.floor }
    for subject, stamp in pairs(journal.stamps) do
      fields[#fields + 1] = subject
      fields[#fields + 1] = stamp
    end
    callInParts('HSET', journal.key, fields)
    if redis.call('HLEN', journal.key) > ${2 * KEPT_WRITES} + 3 then prune(journal) end
  end
end
for i = 1, #messages, 2 do redis.pcall('PUBLISH', messages[i], messages[i + 1]) end
reply[1], reply[2] = table.concat(numbers, ' '), refusal or ''
return reply
`);

/**
 * The common case of `GROUPS` in half its time: swaps that compare and then set. Each is its expected
 * head, its value and its ttl. It stops at the first that the server refuses, and leaves that to `GROUPS`.
 */
export const SETS = script(`
local program, at, held, call = ARGV[1], 1, {}, redis.pcall
for i = 1, #KEYS do
  local key, expected, value, ttl = KEYS[i]
  expected, value, ttl, at = struct.unpack('>I4c0I4c0I4c0', program, at)
  local answer = expected == '' and call('SET', key, value, 'PX', ttl, 'NX')
  if not answer then
    local head = call('GETRANGE', key, '0', '${HEAD_BYTES - 1}')
    if type(head) ~= 'string' then break end
    answer = (head == expected or head == string.sub(value, 1, ${HEAD_BYTES})) and call('SET', key, value, 'PX', ttl)
  end
  if answer and answer.err then break end
  held[i] = answer and '1' or '0'
end
return table.concat(held)
`);

/**
 * Sets each key but the last if it is empty, and gives 1 for it. For any other it gives what it holds.
 * Its argument is like that of `SETS`.
 */
export const SET_OR_GET = script(`
local program, at, reply, call = ARGV[1], 1, {}, redis.pcall
for i = 1, #KEYS - 1 do
  local _, value, ttl
  _, value, ttl, at = struct.unpack('>I4c0I4c0I4c0', program, at)
  local answer = call('SET', KEYS[i], value, 'PX', ttl, 'NX')
  reply[i] = answer and answer.ok and 1 or redis.call('MGET', KEYS[i])[1] or ''
end
reply[#KEYS] = redis.call('MGET', KEYS[#KEYS])[1] or ''
return reply
`);
