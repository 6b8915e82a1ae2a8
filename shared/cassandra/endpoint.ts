import { lookup } from 'node:dns/promises';

/** `host:port`, with an IPv6 address in brackets. */
export function endpointOf(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export function partsOfEndpoint(endpoint: string): { host: string; port: number } {
  const at = endpoint.lastIndexOf(':');
  return { host: endpoint.slice(0, at).replace(/^\[|\]$/g, ''), port: Number(endpoint.slice(at + 1)) };
}

/** Each address of a name may be another node. A name without any is left for the driver to report. */
export async function resolve(endpoint: string): Promise<string[]> {
  const { host, port } = partsOfEndpoint(endpoint);
  const found = await lookup(host, { all: true }).catch(() => [{ address: host }]);
  return [...new Set(found.map(({ address }) => endpointOf(address, port)))];
}
