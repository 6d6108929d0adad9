/** Browser code that polls the admin routes, keeps one card for each cache, and clears on request. */
export const PAGE_SCRIPT = String.raw`
const POLL_MS = 1000;
const TIMEOUT_MS = 10000;
// Built on the origin, because fetch refuses an address that inherits user:password from the page.
const api = location.origin + location.pathname.replace(/-dashboard\/?$/i, '');
const byId = (id) => document.getElementById(id);
const dialog = document.querySelector('dialog');
const cards = new Map();
let asked;
let answeredAt = -Infinity;
let lostAt;
let processId;

function request(method, name) {
  // A name goes in the query: in the path, a browser would resolve "." to the route that resets all.
  const target = name === undefined
    ? location.search
    : '/-?name=' + encodeURIComponent(name) + location.search.replace('?', '&');
  return fetch(api + target, {
    method,
    cache: 'no-store',
    // A guard's redirect to a sign-in page must be neither followed nor taken for success.
    redirect: 'manual',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
}

const refused = (response) => [401, 403].includes(response.status) || response.type === 'opaqueredirect';

function state(text, failed = false) {
  lostAt = failed ? (lostAt ?? Date.now()) : undefined;
  write(byId('state'), text + (failed && cards.size ? ' The figures are out of date since ' + clockTime(lostAt) + '.' : ''));
  if (failed) for (const card of cards.values()) card.lose(lostAt);
  byId('state').classList.toggle('failed', failed);
  byId('cards').classList.toggle('stale', failed);
}

const ORDERS = {
  name: () => 0,
  saved: timeSaved,
  // The time that reloads to the same value have taken, as far as the sample tells.
  waste: (cache) => (wasteOf(cache) ?? 0) * cache.stats.loadTime,
};

// The cards move only when the user asks for an order, since moving one would take its focus away.
function sort() {
  const figure = ORDERS[byId('sort').value];
  const sorted = [...cards.values()].sort((a, b) => figure(b.cache) - figure(a.cache) || a.cache.name.localeCompare(b.cache.name));
  byId('cards').append(...sorted.map(({ element }) => element));
}

function filter() {
  const text = byId('filter').value.trim().toLowerCase();
  let shown = 0;
  for (const card of cards.values()) if (!(card.element.hidden = !card.matches(text))) shown++;
  write(byId('shown'), (text ? count(shown) + ' of ' : '') + counted(cards.size, 'cache'));
  byId('controls').hidden = cards.size < 2 && !text;
}

// The time is that of the request, since the answer may have been on its way for long.
function show(caches, now, answeredBy) {
  const hasRestarted = processId !== undefined && answeredBy !== processId;
  processId = answeredBy;
  const names = new Set(caches.map(({ name }) => name));
  for (const [name, card] of cards) {
    if (names.has(name)) continue;
    card.element.remove();
    cards.delete(name);
  }
  let previous;
  for (const cache of caches) {
    let card = cards.get(cache.name);
    if (!card) {
      cards.set(cache.name, (card = new Card(cache.name, ask)));
      if (byId('sort').value !== 'name') byId('cards').append(card.element);
      else if (previous) previous.after(card.element);
      else byId('cards').prepend(card.element);
    }
    card.update(cache, now, now - answeredAt > TIMEOUT_MS, hasRestarted);
    previous = card.element;
  }
  answeredAt = now;
  filter();
  state(caches.length ? '' : 'No caches yet. They appear here as the app creates them.');
}

async function poll() {
  try {
    if (!document.hidden) {
      const now = performance.now();
      const response = await request('GET');
      // Trying again would prompt for a password every second, or lock the account.
      if (refused(response)) return state('Not authorised. Sign in again, then reload this page.', true);
      if (response.ok) show((await response.json()).caches, now, response.headers.get('Caching-Process'));
      else state('The app answered with status ' + response.status + '. Trying again…', true);
    }
  } catch {
    state('The app cannot be reached. Trying again…', true);
  }
  setTimeout(poll, POLL_MS);
}

function ask(card) {
  asked = card;
  write(dialog.querySelector('bdi'), card.cache.name);
  const reach = isShared(card.cache) ? 'for every process that shares its store' : 'in the process that answers';
  write(byId('consequence'), 'This removes all of its entries, ' + reach + '. They are loaded again on demand.');
  dialog.showModal();
}

async function clear(card) {
  card.busy = true;
  card.say('Clearing…');
  try {
    const response = await request('DELETE', card.cache.name);
    const reasons = {
      400: 'the address of this page must not have ?name=, ?key=, ?tag= or ?partition=',
      404: 'the cache no longer exists',
    };
    const reason = refused(response) ? 'not authorised' : (reasons[response.status] ?? 'status ' + response.status);
    card.waitingSince = response.status === 503 ? performance.now() : undefined;
    if (response.status === 204) card.say('Cleared at ' + clockTime() + '.');
    else if (response.status === 503) card.say('Waiting since ' + clockTime() + ': the store is down, and is cleared when it is back.', true);
    else card.say('Not cleared: ' + reason + '.', true);
  } catch {
    card.say('No answer: the cache may not have been cleared.', true);
  }
  card.busy = false;
}

byId('filter').addEventListener('input', filter);
byId('sort').addEventListener('change', sort);
byId('cancel').addEventListener('click', () => dialog.close());
byId('confirm').addEventListener('click', () => {
  dialog.close();
  clear(asked);
});
poll();
`;
