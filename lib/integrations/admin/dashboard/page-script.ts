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
  write(byId('state'), text + (failed && cards.size ? ' The figures below are out of date.' : ''));
  byId('state').classList.toggle('failed', failed);
  byId('cards').classList.toggle('stale', failed);
}

function show(caches) {
  const now = performance.now();
  const names = new Set(caches.map(({ name }) => name));
  for (const [name, card] of cards) {
    if (names.has(name)) continue;
    card.element.remove();
    cards.delete(name);
  }
  let previous;
  for (const cache of caches) {
    let card = cards.get(cache.name);
    // Cards that are there already never move, since moving one would take its focus away.
    if (!card) {
      cards.set(cache.name, (card = new Card(cache.name, ask)));
      if (previous) previous.after(card.element);
      else byId('cards').prepend(card.element);
    }
    card.update(cache, now, now - answeredAt > TIMEOUT_MS);
    previous = card.element;
  }
  answeredAt = now;
  state(caches.length ? '' : 'No caches yet. They appear here as the app creates them.');
}

async function poll() {
  try {
    if (!document.hidden) {
      const response = await request('GET');
      // Trying again would prompt for a password every second, or lock the account.
      if (refused(response)) return state('Not authorised. Sign in again, then reload this page.', true);
      if (response.ok) show((await response.json()).caches);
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
      503: 'the store is down',
    };
    const reason = refused(response) ? 'not authorised' : (reasons[response.status] ?? 'status ' + response.status);
    if (response.status === 204) card.say('Cleared at ' + new Date().toLocaleTimeString() + '.');
    else card.say('Not cleared: ' + reason + '.', true);
  } catch {
    card.say('No answer: the cache may not have been cleared.', true);
  }
  card.busy = false;
}

byId('cancel').addEventListener('click', () => dialog.close());
byId('confirm').addEventListener('click', () => {
  dialog.close();
  clear(asked);
});
poll();
`;
