import type { HttpResponseInit } from '@azure/functions';
import * as z from 'zod';
import { readAsset } from '../../assets.js';
import { route, type Route } from '../route.js';

const TYPES = {
  'index.html': 'text/html',
  'main.js': 'text/javascript',
  'page.css': 'text/css',
  'icon.svg': 'image/svg+xml',
};

/** Trusted types make it an error for any script to parse a string as markup. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

async function send(file: keyof typeof TYPES): Promise<HttpResponseInit> {
  return {
    body: await readAsset(file),
    headers: {
      'content-type': `${TYPES[file]}; charset=utf-8`,
      'content-security-policy': POLICY,
      'cross-origin-opener-policy': 'same-origin',
      'referrer-policy': 'no-referrer',
    },
  };
}

export const DASHBOARD_ROUTES: Route[] = [
  route({
    name: 'getDashboard',
    method: 'GET',
    path: 'dashboard',
    summary: 'The dashboard. The page holds no data, and asks for the key.',
    anonymous: true,
    status: 200,
    handle: () => send('index.html'),
  }),
  route({
    name: 'getDashboardFile',
    method: 'GET',
    path: 'dashboard/{file}',
    summary: "The dashboard's script, styles and icon.",
    anonymous: true,
    params: z.object({ file: z.enum(['main.js', 'page.css', 'icon.svg']) }),
    status: 200,
    handle: ({ params }) => send(params.file),
  }),
];
