/*
 * The fact log: the facts of the latest writes to names, under the sequence numbers of the names' write log. It exists
 * only once somebody has read it, so an app that tracks no rows pays nothing for it.
 *
 * A release that knows no rows, or a write that had to be made in several steps, appends to the write log alone. That
 * leaves a gap, which the next script closes with one record of all the names that the write log shows for it. Those
 * count as written whole. So no write can be missed, whoever made it. A gap that cannot be closed starts the log anew.
 */
import { GROUPS, script } from './scripts.js';

const KEPT_RECORDS = 20_000;
const KEPT_BYTES = 2 ** 21;
/** A reply has at most so many records, and stops after so many bytes. */
const RECORDS_AT_ONCE = 1_000;
const BYTES_AT_ONCE = 2 ** 18;
export const NONCE_BYTES = 6;

/** `open` only reads, and `save` writes. A full server takes those writes once the script has deleted something. */
const COMMON = `
local function fieldsOf(key, ...)
  local found = redis.pcall('HMGET', key, ...)
  return found.err and {} or found
end

local function text(number) return string.format('%.0f', number) end

local function open(journal, key, nonce)
  local names, own = fieldsOf(journal, 'id', 'count', 'floor'), fieldsOf(key, 'of', 'epoch', 'first', 'last', 'bytes')
  local count, floor = tonumber(names[2]), tonumber(names[3])
  local log = { key = key, of = own[1], epoch = own[2], first = tonumber(own[3]), last = tonumber(own[4]), bytes = tonumber(own[5]), new = {} }
  if not (names[1] and count and floor and log.of == names[1] and log.epoch and log.first and log.last and log.bytes) then return nil end
  if log.last == count then return log end
  if log.last > count or log.last < floor or count - log.last > ${KEPT_RECORDS} then return nil end
  local fields, record = redis.call('HGETALL', journal), { nonce, struct.pack('>I4', 0) }
  for i = 1, #fields, 2 do
    local hash, stamp = tonumber(fields[i]), tonumber(fields[i + 1])
    if hash and stamp and stamp > log.last then record[#record + 1] = struct.pack('>I4', hash) end
  end
  log.new[count], log.last = table.concat(record), count
  return log
end

local function save(log)
  redis.call('HDEL', log.key, '')
  for position, record in pairs(log.new) do
    redis.call('HSET', log.key, text(position), record)
    log.bytes = log.bytes + #record
  end
  while log.first < log.last and (log.last - log.first >= ${KEPT_RECORDS} or log.bytes > ${KEPT_BYTES}) do
    log.bytes = log.bytes - #(redis.call('HMGET', log.key, text(log.first))[1] or '')
    redis.call('HDEL', log.key, text(log.first))
    log.first = log.first + 1
  end
  redis.call('HSET', log.key, 'of', log.of, 'epoch', log.epoch, 'first', text(log.first), 'last', text(log.last), 'bytes', text(log.bytes))
end
`;

/** `GROUPS` for one write of names, with the fact log as its last key and the write's record as its third argument. */
export const WRITE_FACTS = script(`${COMMON}
local key, record = KEYS[#KEYS], ARGV[3]
local log = open(KEYS[1], key, string.sub(record, 1, ${NONCE_BYTES}))
local reply = (function() ${GROUPS.source} end)()
if log and not reply.err then
  log.last = log.last + 1
  log.new[log.last] = record
  if not pcall(save, log) then redis.call('DEL', key) end
end
return reply
`);

/**
 * Takes the write log and the fact log as keys, and what the caller knows: an epoch, a position and the nonce there. Then
 * comes a new nonce. Gives the write log's id, the epoch, the positions before and after the records, the last position,
 * and the records. If the server has gone back behind what the caller knows, both logs start anew.
 */
export const READ_FACTS = script(`${COMMON}
local journal, key, epoch, known, seen, nonce = KEYS[1], KEYS[2], ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local log = open(journal, key, nonce)
if log and next(log.new) then save(log) end
if log and log.epoch == epoch and known >= log.first then
  local record = redis.call('HMGET', key, text(known))[1] or ''
  if string.sub(record, 1, ${NONCE_BYTES}) ~= seen then log = redis.call('DEL', journal) and nil end
end
if not log then
  redis.call('DEL', key)
  local names, name = fieldsOf(journal, 'id', 'count', 'floor'), table.concat(redis.pcall('TIME'), '.') .. '.' .. redis.sha1hex(nonce):sub(1, 12)
  if not (names[1] and tonumber(names[2]) and tonumber(names[3])) then
    names = { name, 0 }
    redis.call('DEL', journal)
    redis.call('HSET', journal, 'id', name, 'count', 0, 'floor', 0)
  end
  log = { key = key, of = names[1], epoch = name, first = names[2] + 1, last = names[2] + 0, bytes = 0, new = {} }
  save(log)
end
local from = log.epoch == epoch and math.max(known, log.first - 1) or log.first - 1
local reply, to, bytes = { log.of, log.epoch, text(from), '', text(log.last) }, from, 0
while to < log.last and to - from < ${RECORDS_AT_ONCE} and bytes < ${BYTES_AT_ONCE} do
  to = to + 1
  local record = redis.call('HMGET', key, text(to))[1] or ''
  reply[#reply + 1], bytes = record, bytes + #record
end
reply[4] = text(to)
return reply
`);
