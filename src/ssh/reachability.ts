import { within } from '../base/async';
import { LinkError } from '../base/errors';
import type { Host } from './config/host';
import { dialDirect } from './route';

const REACH_SECONDS = 5;

/** How many milliseconds an SSH server takes to greet us. It does not log in, so it asks nothing. */
export async function timeGreeting(host: Host): Promise<number> {
  const start = performance.now();
  const hurried = {
    ...host,
    options: { ...host.options, connectTimeout: REACH_SECONDS, connectionAttempts: 1 },
  };
  const { stream } = await dialDirect({ host: hurried, signal: new AbortController().signal });
  const greeted = new Promise<void>((resolve, reject) => {
    stream.on('data', (chunk: Buffer) => chunk.includes('SSH-') && resolve()).resume();
    stream.on('close', () => reject(new LinkError('it hung up without an SSH greeting')));
  });
  await within(
    REACH_SECONDS * 1000,
    greeted,
    () => new LinkError('the port is open, but no SSH server answers'),
  ).finally(() => stream.destroy());
  return performance.now() - start;
}
