import { createHash } from 'node:crypto';
import { CARD_SCRIPT } from './card-script.js';
import { METHOD_SCRIPT } from './method-script.js';
import { BODY } from './markup.js';
import { PAGE_SCRIPT } from './page-script.js';
import { STYLE } from './style.js';

/** The dashboard page, which holds no data itself, and the headers to serve it with. */
export function dashboard(): { html: string; headers: Record<string, string> } {
  const script = METHOD_SCRIPT + CARD_SCRIPT + PAGE_SCRIPT;
  const policy = [
    "default-src 'none'",
    `script-src ${hash(script)}`,
    `style-src ${hash(STYLE)}`,
    "connect-src 'self'",
    // For the empty icon, without which browsers ask the app for /favicon.ico.
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  return {
    html: `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Caches</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>${BODY}<script type="module">${script}</script></body>
</html>
`,
    headers: {
      'Content-Type': 'text/html; charset=utf-8',
      'Content-Security-Policy': policy.join('; '),
      'X-Content-Type-Options': 'nosniff',
      'Cache-Control': 'no-store',
      // The address may hold a token.
      'Referrer-Policy': 'strict-origin',
    },
  };
}

function hash(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}
