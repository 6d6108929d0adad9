export const BODY = `
<header class="top">
  <h1>Caches</h1>
  <p>Figures are for this process only, since it started.</p>
</header>
<main>
  <p id="state" role="status">Loading…</p>
  <noscript>This page needs JavaScript.</noscript>
  <div id="controls" hidden>
    <label>Filter <input id="filter" type="search" placeholder="Cache, method or table"></label>
    <label>Sort by <select id="sort">
      <option value="name">Name</option><option value="saved">Time saved</option><option value="waste">Waste</option>
    </select></label>
    <span id="shown" class="quiet" role="status"></span>
  </div>
  <div id="cards"></div>
</main>
<dialog aria-labelledby="question" aria-describedby="consequence">
  <h2 id="question">Clear “<bdi></bdi>”?</h2>
  <p id="consequence"></p>
  <div class="choices">
    <button id="cancel" type="button" autofocus>Cancel</button>
    <button id="confirm" type="button">Clear cache</button>
  </div>
</dialog>
<template>
  <article>
    <header>
      <h2 data-part="name" dir="auto"></h2>
      <span data-part="health" class="health"></span>
    </header>
    <p data-part="settings" class="quiet"></p>
    <p class="rate"><strong data-part="rate"></strong> <span data-part="lookups" class="quiet"></span></p>
    <div class="plot">
      <div class="scale quiet" aria-hidden="true"><span>100%</span><span>0%</span></div>
      <svg data-part="plot" role="img" viewBox="0 0 300 100" preserveAspectRatio="none">
        <path class="grid" d="M0 0H300M0 50H300M0 100H300"/>
        <path data-part="area" class="area"/>
        <path data-part="line" class="line"/>
        <path data-part="dots" class="dots"/>
      </svg>
      <div class="axis quiet" aria-hidden="true"><span>1 min ago</span><span data-part="now"></span></div>
    </div>
    <dl>
      <dt data-part="fillLabel">Fill</dt><dd data-part="fill"></dd>
      <dd class="bar"><progress data-part="bar" aria-label="Fill"></progress></dd>
      <dt>Mean load</dt><dd data-part="load"></dd>
      <dt>Time saved</dt><dd data-part="saved"></dd>
      <dt>Waste</dt><dd data-part="waste"></dd>
      <dt>Verified</dt><dd data-part="checks"></dd>
      <dt>Errors</dt><dd data-part="errors"></dd>
    </dl>
    <h3>Evictions</h3>
    <dl class="causes">
      <div><dt>Expired</dt><dd data-part="expired"></dd></div>
      <div><dt>Capacity</dt><dd data-part="capacity"></dd></div>
      <div><dt>By key</dt><dd data-part="explicit"></dd></div>
      <div><dt>By tag</dt><dd data-part="tag"></dd></div>
      <div><dt>Clears</dt><dd data-part="clear"></dd></div>
      <div><dt>By dependency</dt><dd data-part="dependency"></dd></div>
    </dl>
    <p data-part="methods" class="quiet"></p>
    <div data-part="explained" class="explained"></div>
    <footer>
      <p data-part="note" role="status"></p>
      <button data-part="button" type="button">Clear…</button>
    </footer>
  </article>
</template>
`;
