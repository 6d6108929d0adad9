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

/** The flags of a swap. */
export const OR_DELETE = 1;
export const ONLY_EXTENDS = 2;

/**
 * Runs groups, as `GroupCommand` writes them. It knows only what a `Group` says: the protocol is not here.
 *
 * It decides everything first, and then sets, deletes, stamps and publishes, in that order. So on a
 * full server no value gets past the limit, and nothing else is lost to a refused one. A key whose
 * value is refused is deleted, as it is outdated, unless the swap only extends a life.
 *
 * A swap that finds its own value has held: ioredis sends a command again when the reply was lost.
 * Pruning may forget some of the newest stamps, when they equal the floor and so still read exactly.
 */
export const GROUPS = script(`
local groups, blob = cjson.decode(ARGV[1]), ARGV[2]
local heads, latest, written, journals, opened, messages = {}, {}, {}, {}, {}, {}

local function call(...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not string.find(reply.err, 'WRONGTYPE') then error(reply) end
end

local function callInParts(command, key, list)
  for from = 1, #list, 1000 do
    local to = math.min(from + 999, #list)
    if key then redis.call(command, key, unpack(list, from, to))
    else redis.call(command, unpack(list, from, to)) end
  end
end

local function headOf(key)
  heads[key] = heads[key] or call('GETRANGE', KEYS[key], 0, ${HEAD_BYTES - 1}) or ''
  return heads[key]
end

local function headAt(at, length)
  return string.sub(blob, at, at + math.min(length, ${HEAD_BYTES}) - 1)
end

local function open(key)
  if journals[key] then return journals[key] end
  local state = call('HMGET', KEYS[key], 'id', 'count', 'floor') or {}
  local journal = { key = KEYS[key], id = state[1], count = tonumber(state[2]), floor = tonumber(state[3]), stamps = {} }
  if not (journal.id and journal.count and journal.floor) then
    journal.id = table.concat(redis.pcall('TIME'), '.') .. '.' .. ARGV[3]
    journal.count, journal.floor, journal.new = 0, 0, true
  end
  journals[key], opened[#opened + 1] = journal, journal
  return journal
end

local function holds(swap, journal, stamps)
  local key, limits, beside = swap[1], swap[9], swap[10]
  if swap[3] >= 0 then
    local head = headOf(key)
    if head ~= '' and head == headAt(swap[4], swap[5]) then return true end
    if head ~= headAt(swap[2], swap[3]) then return false end
  end
  if not limits then return true end
  if #limits > 0 and swap[8] ~= journal.id then return false end
  for i = 1, #limits, 2 do
    if stamps[limits[i]] > limits[i + 1] then return false end
  end
  for i = 1, #beside, 2 do
    if headOf(beside[i]) ~= headAt(beside[i + 1], ${HEAD_BYTES}) then return false end
  end
  return true
end

local numbers, ids = {}, {}
local function decide()
  for _, group in ipairs(groups) do
    local journal, stamps
    if group[2] then
      journal, stamps = open(group[2]), {}
      ids[tostring(group[2])], numbers[#numbers + 1] = journal.id, journal.count
      for i, subject in ipairs(group[3]) do
        stamps[i] = journal.stamps[subject]
          or not journal.new and tonumber(redis.call('HGET', journal.key, subject)) or journal.floor
        numbers[#numbers + 1] = stamps[i]
      end
      if #group[4] > 0 then journal.count, journal.changed = journal.count + 1, true end
      for _, subject in ipairs(group[4]) do journal.stamps[subject] = journal.count end
      if group[5] then
        messages[#messages + 1] = group[5]
        messages[#messages + 1] = string.format('%s%s,%.0f%s', group[6], cjson.encode(journal.id), journal.count, group[7])
      end
    end
    for _, swap in ipairs(group[1]) do
      local key, held = swap[1], holds(swap, journal, stamps)
      numbers[#numbers + 1] = held and 1 or 0
      if held or swap[7] == ${OR_DELETE} then
        if not held then swap[5] = 0 end
        if not latest[key] then written[#written + 1] = key
        elseif swap[7] == ${ONLY_EXTENDS} then swap[7] = latest[key][7] end
        latest[key], heads[key] = swap, headAt(swap[4], swap[5])
      end
    end
  end
end
local decided, failure = pcall(decide)
if not decided then return type(failure) == 'table' and failure or redis.error_reply(failure) end

local doomed, refusal = {}, nil
for _, key in ipairs(written) do
  local swap = latest[key]
  if swap[5] > 0 and not refusal then
    local value = string.sub(blob, swap[4], swap[4] + swap[5] - 1)
    local reply = swap[6] == '' and redis.pcall('SET', KEYS[key], value)
      or redis.pcall('SET', KEYS[key], value, 'PX', swap[6])
    refusal = reply.err
  end
  if swap[5] == 0 or refusal and swap[7] ~= ${ONLY_EXTENDS} then doomed[#doomed + 1] = KEYS[key] end
end
callInParts('DEL', nil, doomed)

local function prune(journal)
  local fields, subjects, stamps = redis.call('HGETALL', journal.key), {}, {}
  for i = 1, #fields, 2 do
    local name, stamp = fields[i], tonumber(fields[i + 1]) or journal.floor
    if name ~= 'id' and name ~= 'count' and name ~= 'floor' then
      subjects[#subjects + 1], stamps[#stamps + 1] = i, stamp
    end
  end
  table.sort(stamps)
  local floor, old = math.max(journal.floor, stamps[#stamps - ${KEPT_STAMPS}]), {}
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
    if redis.call('HLEN', journal.key) > ${2 * KEPT_STAMPS} + 3 then prune(journal) end
  end
end
for i = 1, #messages, 2 do redis.pcall('PUBLISH', messages[i], messages[i + 1]) end
return cjson.encode({ numbers, ids, refusal })
`);
