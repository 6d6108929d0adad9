/** Browser code for one cache's card. Whatever the API says reaches the page only as text. */
export const CARD_SCRIPT = String.raw`
const WINDOW_MS = 60000;
const count = (n) => n.toLocaleString('en', { maximumFractionDigits: 1 });
const counted = (n, noun) => count(n) + ' ' + noun + (n === 1 ? '' : 's');
// Only all is 100%, and only none is 0%.
const percent = (share) => count(share > 0 && share < 1 ? Math.min(Math.max(share * 100, 0.1), 99.9) : share * 100) + '%';
const lookups = (stats) => stats.hits + stats.misses;
const isShared = (cache) => cache.health.store !== 'memory';

function scaled(value, units) {
  const [size, unit] = units.find(([size]) => value >= size) ?? units.at(-1);
  return count(value / size) + ' ' + unit;
}
const time = (ms) => scaled(ms, [[864e5, 'd'], [36e5, 'h'], [6e4, 'min'], [1e3, 's'], [1, 'ms']]);
const bytes = (n) => scaled(n, [[2 ** 30, 'GiB'], [2 ** 20, 'MiB'], [1024, 'KiB'], [1, 'B']]);

const timeSaved = ({ stats }) => (stats.loads ? (stats.hits * stats.loadTime) / stats.loads : 0);

// The share of the sampled reloads that gave the same value again.
const wasteOf = ({ reloads }) => reloads && reloads.same / reloads.sampled;

// Writing the same text again would drop a selection, and repeat an announcement.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

class Card {
  element = document.querySelector('template').content.firstElementChild.cloneNode(true);
  parts = Object.fromEntries(
    [...this.element.querySelectorAll('[data-part]')].map((part) => [part.dataset.part, part]),
  );
  samples = [];

  constructor(name, onClear) {
    write(this.parts.name, name);
    this.element.setAttribute('aria-label', name);
    this.parts.button.setAttribute('aria-label', 'Clear ' + name);
    this.parts.button.addEventListener('click', () => this.busy || onClear(this));
  }

  get busy() {
    return this.parts.button.getAttribute('aria-disabled') === 'true';
  }

  // A button that is really disabled would lose the focus.
  set busy(value) {
    this.parts.button.setAttribute('aria-disabled', value);
  }

  say(text, failed = false) {
    write(this.parts.note, text);
    this.parts.note.classList.toggle('failed', failed);
  }

  lose(at) {
    write(this.parts.health, this.cache.health.store + ' · unknown since ' + clockTime(at));
    this.parts.health.dataset.status = 'unknown';
  }

  matches(text) {
    const { name, methods } = this.cache;
    const words = [name, ...methods.flatMap(({ method, tables = [] }) => [method, ...tables.map((table) => table.name)])];
    return words.some((word) => word.toLowerCase().includes(text));
  }

  update(cache, now, afterGap, hasRestarted) {
    const { stats, settings, health, methods } = cache;
    this.sample(stats, now, afterGap, hasRestarted);
    if (now > this.waitingSince && !cache.replaying) {
      this.waitingSince = undefined;
      this.say('Cleared at ' + clockTime() + '.');
    }
    this.cache = cache;
    const texts = {
      health: health.store + ' · ' + health.status,
      settings: [
        settings.ttl == null ? 'No TTL' : 'TTL ' + time(settings.ttl),
        settings.idle != null && 'idle ' + time(settings.idle),
        (!isShared(cache) || settings.near) && settings.policy,
        isShared(cache) && settings.near && 'near copy',
        settings.track && 'tracked',
      ].filter(Boolean).join(' · '),
      rate: lookups(stats) ? percent(stats.hits / lookups(stats)) : '–',
      lookups: lookups(stats) ? 'hit rate over ' + counted(lookups(stats), 'lookup') : 'no lookups yet',
      load: stats.loads ? time(stats.loadTime / stats.loads) + ' over ' + counted(stats.loads, 'load') : 'No loads yet',
      checks: settings.verify ? count(stats.findings) + ' stale in ' + counted(stats.checks, 'check') : 'Off',
      errors: count(stats.errors),
      methods: methods.length ? 'Used by ' + methods.map(({ method }) => method).join(', ') : '',
      saved: stats.loads ? time(timeSaved(cache)) : '–',
      waste: wasteOf(cache) === undefined ? 'No reloads yet' : percent(wasteOf(cache)) + ' of reloads',
      fillLabel: isShared(cache) && settings.near ? 'Near copy' : 'Fill',
    };
    for (const [cause, n] of Object.entries(stats.evictions)) texts[cause] = count(n);
    for (const [part, text] of Object.entries(texts)) if (this.parts[part]) write(this.parts[part], text);
    this.parts.health.dataset.status = health.status;
    this.parts.errors.classList.toggle('failed', stats.errors > 0);
    this.parts.checks.classList.toggle('failed', stats.findings > 0);
    explain(this.parts.explained, methods);
    this.fill(cache);
    this.plot(now);
  }

  sample(stats, now, afterGap, hasRestarted) {
    const before = this.cache?.stats;
    if (!before) return;
    if (hasRestarted || ['hits', 'misses', 'loads', 'puts'].some((figure) => stats[figure] < before[figure])) {
      this.samples = [];
      const lost = this.waitingSince === undefined ? '' : ' The clear may be lost.';
      this.waitingSince = undefined;
      this.say('Counters reset at ' + clockTime() + ': the process restarted, or another one answered.' + lost);
      return;
    }
    const total = lookups(stats) - lookups(before);
    const rate = total && !afterGap ? (stats.hits - before.hits) / total : null;
    this.samples = [...this.samples.filter(({ at }) => now - at <= WINDOW_MS), { at: now, rate }];
  }

  fill(cache) {
    const { stats, settings: { maxEntries, maxBytes, near } } = cache;
    const inMemory = !isShared(cache) || near;
    const shares = [];
    const texts = [count(stats.size) + (maxEntries == null ? ' entries' : ' of ' + count(maxEntries) + ' entries')];
    if (maxEntries) shares.push(stats.size / maxEntries);
    if (maxBytes) {
      shares.push((stats.bytes ?? 0) / maxBytes);
      texts.push(bytes(stats.bytes ?? 0) + ' of ' + bytes(maxBytes));
    }
    if (!shares.length) texts.push('no limit');
    write(this.parts.fill, inMemory ? texts.join('\n') : 'Not counted in ' + cache.health.store);
    this.parts.bar.hidden = !inMemory || !shares.length;
    this.parts.bar.value = Math.max(0, ...shares);
  }

  plot(now) {
    // An interval without lookups has no rate, so the line breaks instead of falling to zero.
    const runs = [[]];
    for (const { at, rate } of this.samples) {
      if (rate === null) runs.push([]);
      else runs.at(-1).push([300 - (300 * (now - at)) / WINDOW_MS, 100 - 100 * rate].map((n) => n.toFixed(1)));
    }
    const drawn = runs.filter((run) => run.length);
    const line = (run) => 'M' + run.join('L') + 'h0';
    this.parts.line.setAttribute('d', drawn.map(line).join(''));
    // A run of one or two points would hardly show as a line.
    this.parts.dots.setAttribute('d', drawn.filter((run) => run.length < 3).flat().map((point) => line([point])).join(''));
    this.parts.area.setAttribute('d', drawn.map((run) => line(run) + 'V100H' + run[0][0] + 'Z').join(''));

    const rates = this.samples.map(({ rate }) => rate).filter((rate) => rate !== null);
    const summary = rates.length
      ? 'latest ' + percent(rates.at(-1)) + ', lowest ' + percent(Math.min(...rates)) + ', highest ' + percent(Math.max(...rates))
      : 'no lookups seen';
    this.parts.plot.setAttribute('aria-label', 'Hit rate in the last minute: ' + summary);
    const latest = this.samples.at(-1)?.rate;
    const idle = rates.length ? 'last: ' + percent(rates.at(-1)) : 'now: no lookups';
    write(this.parts.now, latest == null ? idle : 'now: ' + percent(latest));
  }
}
`;
