import { Failure } from '../../base/errors';
import { type Endpoint, parsePort } from '../../net/endpoint';

/**
 * A port forward, as in ssh's -L, -R and -D. An empty `listen.host` is the default address. No `target` means
 * a SOCKS proxy.
 */
export interface Forward {
  listen: Endpoint;
  target?: Endpoint;
}

function endpointOf(fields: string[], lowestPort: number): Endpoint {
  const [first = '', second] = fields;
  if (second !== undefined) return { host: first || '*', port: parsePort(second, lowestPort) };
  return first.includes('/') ? { path: first } : { host: '', port: parsePort(first, lowestPort) };
}

/** Reads the argument of ssh's -L, -R or -D: `[bind:]port[:host:port]`, where either end may be a socket. */
export function parseForward(text: string, kind: 'L' | 'R' | 'D'): Forward {
  const fields = [...`${text}:`.matchAll(/(?:\[([^\]]*)\]|([^:]*)):/g)].map(
    (match) => match[1] ?? match[2] ?? '',
  );
  const endsInSocket = fields.length > 1 && fields.at(-1)?.includes('/');
  const targetFields = endsInSocket ? 1 : fields.length > 2 ? 2 : 0;
  const listen = fields.slice(0, fields.length - targetFields);
  if (listen.length > 2 || (kind === 'L' && targetFields === 0) || (kind === 'D' && targetFields > 0)) {
    throw new Failure(`"${text}" is not ${kind === 'D' ? '[address:]port' : '[address:]port:host:port'}`);
  }
  const forward: Forward = { listen: endpointOf(listen, kind === 'R' ? 0 : 1) };
  if (targetFields > 0) forward.target = endpointOf(fields.slice(-targetFields), 1);
  return forward;
}

export function formatForwardEnd(end: Endpoint): string {
  if ('path' in end) return end.path;
  return end.host ? `[${end.host}]:${end.port}` : String(end.port);
}
