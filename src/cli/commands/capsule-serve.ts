import { join, resolve } from 'node:path';
import { formatEndpoint } from '../../base/endpoint';
import { CAPSULE_PORT } from '../../capsule/client';
import { serveCapsules } from '../../server/capsule/server';
import { ensureCapsule, Site } from '../../server/capsule/site';
import { lastingHostKey } from '../../server/host-key';
import { fingerprint } from '../../ssh/keys/public-key';
import { say } from '../support/output';
import { type ListenFlags, listenAddress, logEvent, untilStopped } from '../support/serving';

export async function serve(
  folders: string[],
  flags: ListenFlags & { hostKey?: string; keyless?: boolean },
): Promise<number> {
  const at = listenAddress(flags, CAPSULE_PORT);
  const sites = folders.map((folder) => new Site(resolve(folder))) as [Site, ...Site[]];
  for (const { folder } of sites) if (ensureCapsule(folder)) say(`Made a starter capsule in ${folder}.`);
  const { text: hostKey, publicKey } = lastingHostKey(flags.hostKey ?? join(sites[0].folder, 'host_key'));
  const server = await serveCapsules({
    hostKey,
    at,
    sites,
    admitsKeyless: flags.keyless,
    onRequest: logEvent,
  });
  const address = formatEndpoint({ ...at, port: server.port });
  say(`Serving on ${address}, with the host key ${fingerprint(publicKey)}.`);
  say(`Try: sshdeck capsule get ${address}`);
  return untilStopped(server);
}
