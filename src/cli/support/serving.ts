import { once } from 'node:events';
import { reason, UsageError } from '../../base/errors';
import { printableJson } from '../../base/text';
import { parsePort, splitHostPort, type TcpEndpoint } from '../../net/endpoint';
import type { RunningServer } from '../../server/ssh-server';
import { interruptible } from './interrupt';

export interface ListenFlags {
  listen?: string;
  port?: string;
}

/** `--listen` is an address, a port, or both. Port 0 is any free one. */
export function listenAddress({ listen = '', port }: ListenFlags, defaultPort: number): TcpEndpoint {
  const given = /^\d+$/.test(listen) ? { host: '', port: listen } : splitHostPort(listen);
  try {
    return {
      host: given.host === '*' ? '::' : given.host || '127.0.0.1',
      port: parsePort(given.port ?? port ?? String(defaultPort), 0),
    };
  } catch (error) {
    throw new UsageError(reason(error));
  }
}

export function logEvent(event: object): void {
  process.stdout.write(`${printableJson({ time: new Date().toISOString(), ...event })}\n`);
}

export function untilStopped(server: RunningServer): Promise<number> {
  return interruptible(async (signal) => {
    await once(signal, 'abort');
    server.close();
    return 0;
  });
}
